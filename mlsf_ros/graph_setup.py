"""What a graph's options come to: its settings, its rig and its input topics."""

from dataclasses import dataclass
from typing import Any

from calibration.discovery.reports import Note
from calibration.rig import Rig
from calibration.rig_file import read_rig
from mlsf_core.topology import LIVE
from mlsf_pipeline.config import Config, read_config
from mlsf_pipeline.recordings.recording import Recording
from mlsf_ros.graph_options import GraphOptions

# In lock step nothing is ever late, so time-outs only guard against a hang.
_LOCK_STEP_TIMEOUT = 5.0


@dataclass(frozen=True)
class Setup:
    config: Config
    rig: Rig
    topics: dict[str, str]
    """The user's name for each input topic."""
    recording: Recording | None = None


def set_up(options: GraphOptions, note: Note) -> Setup:
    config = _config(options)
    if not options.source and options.rig != LIVE:
        rig = read_rig(options.rig or "kitti", note).select(options.cameras).upright()
        return Setup(config, rig, options.input_topics(rig))
    # Only now, so that a vehicle does not hold the readers of recordings in memory.
    from mlsf_pipeline.recordings.bags.bag import Bag
    from mlsf_pipeline.recordings.bags.sensor_topics import Choices
    from mlsf_pipeline.recordings.sources import open_source
    from mlsf_ros.tap import Tap

    choices = Choices.of(
        options.named("points"), options.image, options.named("twist", "odom", "imu")
    )
    source, rig_file = (options.source, options.rig) if options.source else (Tap(), None)
    recording, rig = open_source(source, rig_file, options.cameras, config.sync, choices, note)
    if not options.source and isinstance(recording, Bag):
        return Setup(config, rig, recording.topics.as_inputs(rig.camera_names))
    # The recording's frames are corrected already when the player publishes them.
    config = config.updated({"sync.clocks": ""}, "parameters")
    return Setup(config, rig, options.input_topics(rig), recording)


def _config(options: GraphOptions) -> Config:
    config = read_config(options.config)
    changes: dict[str, Any] = {
        "detector.model": options.model or None,
        "detector.device": options.device or None,
    }
    if options.lock_step:
        timeout = max(config.sync.timeout, _LOCK_STEP_TIMEOUT)
        changes |= {"sync.timeout": timeout, "heartbeat.stale_after": 4 * timeout}
    return config.updated(changes, "parameters")
