"""The source `live`: the running drivers, which commands can read as if they were a bag."""

from mlsf_core.errors import InputError
from mlsf_core.topology import LIVE
from mlsf_pipeline.recordings.bags.storage import Storage


def live_or_named(source: str) -> str | Storage:
    """Turns a source's name into an argument for `open_source`. Only `live` imports ROS 2."""
    if source != LIVE:
        return source
    try:
        from mlsf_ros.tap import Tap
    except ImportError as error:
        raise InputError(f"{LIVE}: needs ROS 2; source it first ({error})") from error
    return Tap()
