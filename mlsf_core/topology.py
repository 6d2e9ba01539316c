"""Which nodes a topology has and how they are wired, as config/topologies.yaml says."""

from collections.abc import Sequence
from enum import Enum
from functools import cache
from typing import Any

from mlsf_core.files import read_yaml
from mlsf_core.resources import resource
from mlsf_core.settings import Settings

NAMESPACE = "mlsf"
COMPOSED = "perception"
"""The executable and the node of the fused graph."""
LIVE = "live"
"""In place of a recording or a rig file, this names the running drivers."""
EGO = "<ego>"
SENSOR_HEALTH = "sensor_health"


class Side(str, Enum):
    """A computer's share of ODSF."""

    ALL = "all"
    CAMERA = "camera"
    LIDAR = "lidar"
    CENTRE = "centre"


class _Further(Settings):
    reads: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()
    feedback: str = ""


class Wiring(Settings):
    reads: tuple[str, ...]
    writes: tuple[str, ...]
    feedback: str = ""
    """A topic from further on, of which the node reads the previous frame's message."""
    side: Side = Side.ALL
    spare: str = ""
    """A topic that is never waited for. Its stamps open the frames while the first is silent."""
    surround: _Further = _Further()
    """The further topics on a rig whose cameras look different ways."""

    @property
    def leads(self) -> list[str]:
        """The topics that can open a frame. The others only describe one."""
        return [t for t in (*self.reads, self.spare) if t and t not in (EGO, SENSOR_HEALTH)]

    def for_surround(self) -> "Wiring":
        more = self.surround
        topics = {"reads": self.reads + more.reads, "writes": self.writes + more.writes}
        rest = {"feedback": more.feedback or self.feedback, "surround": _Further()}
        return self.model_copy(update={**topics, **rest})

    def for_cameras(self, cameras: Sequence[str]) -> "Wiring":
        """With a topic for each camera in place of one that names <camera>."""

        def expand(topics: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(
                topic.replace("<camera>", camera)
                for topic in topics
                for camera in (cameras if "<camera>" in topic else [""])
            )

        return self.model_copy(update={"reads": expand(self.reads), "writes": expand(self.writes)})


class Topology(str, Enum):
    OCSF = "ocsf"
    ODSF = "odsf"
    CAMERA = "camera"
    LIDAR = "lidar"

    def nodes(self, side: Side = Side.ALL) -> dict[str, Wiring]:
        nodes = {name: Wiring(**wiring) for name, wiring in _described()[self.value].items()}
        return {name: wiring for name, wiring in nodes.items() if side in (Side.ALL, wiring.side)}


@cache
def _described() -> Any:
    return read_yaml(resource("config/topologies.yaml"))
