"""Converts a Darknet YOLO (v3, v4 and their variants) to an ONNX graph with YOLOv5's output."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper

from mlsf_core.errors import InputError
from mlsf_perception.detection.darknet import Layer, read_darknet

_OPSET, _IR_VERSION = 13, 7


def to_onnx(weights: Path) -> bytes:
    (width, height), layers = read_darknet(weights)
    graph = _Graph(weights.with_suffix(".cfg"), (width, height))
    outputs, strides, tables = {-1: "image"}, {-1: 1}, []
    for index, layer in enumerate(layers):
        sources, stride = [outputs[n] for n in layer.sources], strides[layer.sources[0]]
        step = layer.number("stride")
        strides[index] = stride // step if layer.kind == "upsample" else stride * step
        outputs[index] = graph.layer(layer, sources)
        if layer.kind == "yolo":
            tables.append(graph.decode_head(layer, sources[0], stride))
    if not tables:
        raise InputError(f"{weights}: not a detector (it has no [yolo] layer)")
    image = helper.make_tensor_value_info("image", TensorProto.FLOAT, (1, 3, height, width))
    table = graph.node("Concat", *tables, axis=1)
    output = helper.make_tensor_value_info(table, TensorProto.FLOAT, None)
    model = helper.make_model(
        helper.make_graph(graph.nodes, weights.stem, [image], [output], graph.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
    )
    return bytes(model.SerializeToString())


class _Graph:
    """Collects ONNX nodes. Each method adds some, and returns the name of their output tensor."""

    def __init__(self, config: Path, size: tuple[int, int]) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self._config, self._size = config, size

    def node(self, operation: str, *inputs: str | ArrayLike, **attributes: Any) -> str:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        output = f"node{len(self.nodes)}"
        self.nodes.append(helper.make_node(operation, names, [output], **attributes))
        return output

    def layer(self, layer: Layer, sources: list[str]) -> str:
        x, side, step = sources[0], layer.number("size"), layer.number("stride")
        groups = layer.number("groups")
        if layer.kind == "convolutional":
            pad = side // 2 if layer.number("pad", 0) else layer.number("padding", 0)
            window = {"strides": [step] * 2, "pads": [pad] * 4, "group": groups}
            x = self.node("Conv", x, layer.kernel, layer.bias, **window)
        elif layer.kind == "maxpool":
            pads = [(side - 1) // 2] * 2 + [side // 2] * 2
            x = self.node("MaxPool", x, kernel_shape=[side] * 2, strides=[step] * 2, pads=pads)
        elif layer.kind == "upsample":
            x = self.node("Resize", x, "", [1.0, 1.0, step, step], mode="nearest")
        elif layer.kind == "shortcut":
            x = self.node("Sum", *sources)
        elif layer.kind == "route":
            parts = [self._group(each, layer.number("group_id", 0), groups) for each in sources]
            x = self.node("Concat", *parts, axis=1)
        return self._activate(x, layer.options.get("activation", "linear"))

    def decode_head(self, layer: Layer, x: str, stride: int) -> str:
        """(1, boxes, 5 + classes): centre and size in pixels, confidence, each class's score."""
        if layer.number("new_coords", 0):
            raise InputError(f"{self._config}: new_coords, of Scaled-YOLOv4, is not supported")
        shapes = np.reshape(layer.numbers("anchors"), (-1, 2))[np.array(layer.numbers("mask"), int)]
        columns, rows = (side // stride for side in self._size)
        cells = np.mgrid[:columns, :rows].T.reshape(-1, 2).repeat(len(shapes), axis=0)
        scale_xy, width = float(layer.options.get("scale_x_y", 1)), 5 + layer.number("classes")
        x = self.node("Reshape", self.node("Transpose", x, perm=[0, 2, 3, 1]), [1, -1, width])
        offsets, log_sizes, scores = (
            self.node("Slice", x, [low], [high], [2]) for low, high in ((0, 2), (2, 4), (4, width))
        )
        offsets = self.node("Mul", self.node("Sigmoid", offsets), scale_xy * stride)
        centres = self.node("Add", offsets, (cells - (scale_xy - 1) / 2) * stride)
        sizes = self.node("Mul", self.node("Exp", log_sizes), np.tile(shapes, (rows * columns, 1)))
        return self.node("Concat", centres, sizes, self.node("Sigmoid", scores), axis=2)

    def _group(self, x: str, which: int, groups: int) -> str:
        """One of `groups` equal parts of the channels."""
        if groups == 1:
            return x
        parts = [f"node{len(self.nodes)}_{n}" for n in range(groups)]
        self.nodes.append(helper.make_node("Split", [x], parts, axis=1))
        return parts[which]

    def _activate(self, x: str, kind: str) -> str:
        match kind:
            case "linear":
                return x
            case "leaky":
                return self.node("LeakyRelu", x, alpha=0.1)
            case "relu":
                return self.node("Relu", x)
            case "swish":
                return self.node("Mul", x, self.node("Sigmoid", x))
            case "mish":
                return self.node("Mul", x, self.node("Tanh", self.node("Softplus", x)))
        raise InputError(f"{self._config}: the activation {kind} is not supported")

    def _constant(self, values: ArrayLike) -> str:
        array, name = np.asarray(values), f"constant{len(self.constants)}"
        kind = np.float32 if array.dtype.kind == "f" else np.int64
        self.constants.append(numpy_helper.from_array(array.astype(kind), name))
        return name
