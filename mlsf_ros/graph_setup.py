"""Works out a graph's settings, rig and input topics from its options."""

from dataclasses import dataclass
from typing import Any

from calibration.discovery.reports import Note
from calibration.rig import Rig
from calibration.rig_file import read_rig
from mlsf_core.topology import LIVE
from mlsf_pipeline.config import Config, read_config
from mlsf_pipeline.recordings.recording import Recording
from mlsf_ros.graph_options import GraphOptions

# In lock step, a time-out only ends the wait for an input that the recording lacks. It is counted
# in whole seconds of the idle clock, and even its quarter must be more than one, s.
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
    # These are imported only now, so that a vehicle does not hold the readers of recordings.
    from mlsf_pipeline.recordings.bags.bag import Bag
    from mlsf_pipeline.recordings.bags.sensor_topics import TopicChoices
    from mlsf_pipeline.recordings.sources import open_source
    from mlsf_ros.tap import Tap

    choices = TopicChoices.of(
        options.named("points"), options.image, options.named("twist", "odom", "imu")
    )
    name, rig_file = (options.source, options.rig) if options.source else (LIVE, None)
    source = Tap() if name == LIVE else name
    recording, rig = open_source(source, rig_file, options.cameras, config.sync, choices, note)
    if name == LIVE and isinstance(recording, Bag):
        return Setup(config, rig, recording.topics.as_inputs(rig.camera_names))
    # The player publishes stamps that are corrected already.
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
