"""PyYAML's safe loader, with bounds on what a small file can make of itself."""

from typing import Any, NamedTuple

import yaml

from mlsf_core import limits
from mlsf_core.errors import InputError

# PyYAML's constructors pass on what Python makes of a bad date, number or tagged value.
_BAD_VALUE = (ValueError, TypeError, LookupError, AttributeError, OverflowError)


class _Extent(NamedTuple):
    """Of a node with its aliases spelt out."""

    size: int
    depth: int


class _Loader(yaml.SafeLoader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._extents: dict[yaml.Node, _Extent] = {}
        self._level = 0

    def compose_node(self, parent: yaml.Node | None, index: Any) -> Any:
        is_alias = self.check_event(yaml.AliasEvent)
        self._level += 1
        limits.YAML_DEPTH.check(self._level)
        node: Any = super().compose_node(parent, index)
        self._level -= 1
        if not is_alias:
            self._extents[node] = self._measure(node)
        elif node not in self._extents:
            raise _error("an alias refers to the value that it is part of", node)
        return node

    def _measure(self, node: yaml.Node) -> _Extent:
        if isinstance(node, yaml.ScalarNode):
            return _Extent(len(node.value) + 1, 1)
        groups = node.value if isinstance(node, yaml.MappingNode) else [node.value]
        parts = [self._extents[child] for group in groups for child in group]
        size, depth = sum(p.size for p in parts) + 1, max((p.depth for p in parts), default=0) + 1
        limits.YAML_SIZE.check(size)
        limits.YAML_DEPTH.check(depth)
        return _Extent(size, depth)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except _BAD_VALUE as error:
            kind = node.tag.rpartition(":")[2]
            raise _error(f"'{node.value!s:.40}' is no valid {kind}; quote it", node) from error

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """PyYAML keeps the last of two equal keys, which would silently drop a setting."""
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if str(key.value) in seen:
                raise _error(f"'{key.value}' is given twice", key)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _error(problem: str, node: yaml.Node) -> InputError:
    return InputError(f"line {node.start_mark.line + 1}: {problem}")


def load_yaml(text: str) -> Any:
    return yaml.load(text, _Loader)
