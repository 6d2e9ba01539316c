"""What a user may ask for beside the graph. A vehicle runs without any of it."""

from pkgutil import resolve_name
from typing import Any

from mlsf_core.errors import InputError

_TOOLS = {
    "circling": "mlsf_tools.simulator._circling:CirclingDrive",
    "demo": "mlsf_tools.simulator.demo:DemoDrive",
    "evaluator": "mlsf_tools.ros.evaluator:Evaluator",
    "painter": "mlsf_tools.ros.painter:Painter",
    "player": "mlsf_tools.ros.player:Player",
    "visualiser": "mlsf_tools.ros.visualiser:Visualiser",
}


def tool(name: str) -> Any:
    try:
        return resolve_name(_TOOLS[name])
    except ImportError as error:
        raise InputError(f"the {name} is not installed ({error})") from error
