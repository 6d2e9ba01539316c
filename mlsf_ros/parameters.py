"""A node's settings as ROS parameters."""

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node

from mlsf_core.errors import InputError
from mlsf_core.settings import Settings, SettingsT, parse


class Parameters:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._sections: dict[str, Settings] = {}
        node.add_on_set_parameters_callback(self._change)

    def declare(self, settings: SettingsT, section: str = "") -> SettingsT:
        """Returns the settings with the user's values. Later changes are made to them in place."""
        node, kind, prefix = self._node, type(settings), f"{section}." if section else ""
        # ROS ignores a misspelt parameter, so it is handed to the validator, which names it.
        given = [name for name in node._parameter_overrides if section and name.startswith(prefix)]
        values: dict[str, Any] = {name.removeprefix(prefix): None for name in given}
        for key, default in settings.model_dump(mode="json").items():
            descriptor = ParameterDescriptor(
                description=kind.model_fields[key].description or "",
                read_only=key not in kind.tunable,
                dynamic_typing=True,
            )
            values[key] = node.declare_parameter(prefix + key, default, descriptor).value
        declared = parse(kind, values, f"parameters {prefix}*" if section else "parameters")
        self._sections[section] = declared
        return declared

    def _change(self, parameters: list[Any]) -> SetParametersResult:
        """Applies all of the changes, or none if one is invalid."""
        changed: dict[str, Settings] = {}
        for parameter in parameters:
            section, _, key = parameter.name.rpartition(".")
            if section and (settings := changed.get(section, self._sections.get(section))):
                values = settings.model_dump() | {key: parameter.value}
                try:
                    changed[section] = parse(type(settings), values, section)
                except InputError as error:
                    return SetParametersResult(successful=False, reason=str(error))
        for section, settings in changed.items():
            self._sections[section].adopt(settings)
        return SetParametersResult(successful=True)
