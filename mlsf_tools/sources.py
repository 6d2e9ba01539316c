"""The one source that the commands take beyond those of the Python API: the running drivers."""

from mlsf_core.errors import InputError
from mlsf_core.topology import LIVE
from mlsf_pipeline.recordings.bags.storage import Storage


def live_or_named(source: str) -> str | Storage:
    """Returns what `open_source` takes. Only `live` needs ROS 2, so only that imports it."""
    if source != LIVE:
        return source
    try:
        from mlsf_ros.tap import Tap
    except ImportError as error:
        raise InputError(f"{LIVE}: needs ROS 2; source it first ({error})") from error
    return Tap()
