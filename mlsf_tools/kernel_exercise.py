"""Drives every stage through simulated frames, so that each kernel is called as on the road.

`mlsf compile` builds exactly the kernels and argument types that this exercise reaches.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, Literal, get_args, get_origin

import numpy as np

from calibration.rig import Rig
from mlsf_core.files import resource
from mlsf_core.topology import Topology
from mlsf_core.types import Frame
from mlsf_pipeline.config import Config, read_config
from mlsf_pipeline.pipeline import Pipeline
from mlsf_pipeline.recordings.faults.injection import FROZEN, MISSING, Injection, Injector
from mlsf_pipeline.recordings.faults.sensor_effects import SENSOR_EFFECTS
from mlsf_pipeline.recordings.simulator.drives import DemoDrive

# Enough frames for tracks to be confirmed and matched, and for one to be lost.
_FRAMES = 4


def exercise() -> None:
    """Runs every topology, every config and switch, and the faults that take other code paths."""
    drive = DemoDrive()
    rig = drive.rig()
    pair = rig.select(",".join(rig.camera_names[:2]))
    clean = list(islice(drive.frames(pair.camera_names), _FRAMES))
    for config in _other_configs():
        for topology in (Topology.OCSF, Topology.ODSF):
            _run(rig.select("main"), config, topology, clean)
    lead, both = pair.camera_names[0], "+".join(pair.camera_names)
    faults = [f"{lead}:{FROZEN}", f"{lead}:{MISSING}", f"{both}:{MISSING}"]
    faults += [f"{sensor}:{MISSING}" for sensor in ("lidar", "ego")]
    frames = list(_with_faults(drive.frames(pair.camera_names), faults, pair))
    for topology in Topology:
        _run(pair, Config(), topology, frames)
    # Without the network, every fault of the other sensors is quick to try.
    faults = [f"{sensor}:{kind}" for sensor, kinds in SENSOR_EFFECTS.items() for kind in kinds]
    _run(pair, Config(), Topology.LIDAR, _with_faults(drive.frames(()), faults, pair))
    _run(pair, Config(), Topology.LIDAR, [_with_echoes(clean[0])])


def _with_echoes(frame: Frame) -> Frame:
    """Adds each return again, as a dual-return LiDAR does, and a mirror image under the road."""
    scan = np.asarray(frame.scan)
    return replace(frame, scan=np.vstack([scan, scan, scan * np.array([2, 2, 2, 1], np.float32)]))


def _run(rig: Rig, config: Config, topology: Topology, frames: Iterable[Frame]) -> None:
    pipeline = Pipeline(rig, config, topology)
    for frame in frames:
        pipeline.step(frame)


def _with_faults(frames: Iterable[Frame], faults: list[str], rig: Rig) -> Iterator[Frame]:
    """Clean frames, then one frame for each fault, then a clean one."""
    for number, fault in enumerate(faults, _FRAMES):
        frames = map(Injector(Injection.parse(f"{fault}@{number}-{number}", rig)), frames)
    return islice(frames, _FRAMES + len(faults) + 1)


def _other_configs() -> Iterator[Config]:
    """The shipped configs, then enough others to give every switch each of its values."""
    default = Config()
    for path in sorted(resource("config").glob("*.yaml")):
        if path.stem not in ("default", "topologies"):
            yield read_config(path).updated({"detector.device": "cpu"}, path.name)
    others = {
        f"{section}.{key}": [c for c in _choices(field.annotation) if c != getattr(settings, key)]
        for section, settings in default
        for key, field in type(settings).model_fields.items()
    }
    for index in range(max(map(len, others.values()))):
        changes = {key: values[index] for key, values in others.items() if index < len(values)}
        yield default.updated(changes, "the kernels' build")


def _choices(annotation: Any) -> tuple[Any, ...]:
    """The values of a setting that is a switch. Any other setting has none."""
    if annotation is bool:
        return (False, True)
    return get_args(annotation) if get_origin(annotation) is Literal else ()
