"""Converts a trained Keras model to TFLite."""

import warnings
from collections.abc import Iterator

import tensorflow as tf
from tensorflow.python.framework.convert_to_constants import convert_variables_to_constants_v2

from mlsf_perception.detection.model_spec import attach_spec
from mlsf_tools.training.designs.layers import Tensor, normalise_inputs, output_strides
from mlsf_tools.training.export.trained import Trained


def convert(trained: Trained, quantise: bool) -> bytes:
    """The content of a TFLite file with its spec attached, either all int8 or all float32."""

    def forward(*tensors: Tensor) -> list[Tensor]:
        outputs = trained.model(dict(zip(trained.inputs, tensors, strict=True)), training=False)
        strides = output_strides(outputs)
        return [outputs[f"{kind}{stride}"] for stride in strides for kind in ("scores", "boxes")]

    def calibration_samples() -> Iterator[list[Tensor]]:
        for i in range(len(trained.inputs["image"])):
            sample = {name: values[i : i + 1] for name, values in trained.inputs.items()}
            yield list(normalise_inputs(sample).values())

    # The Edge TPU takes only static shapes.
    shapes = [tf.TensorSpec((1, *v.shape[1:]), name=name) for name, v in trained.inputs.items()]
    graph = convert_variables_to_constants_v2(tf.function(forward).get_concrete_function(*shapes))
    converter = tf.lite.TFLiteConverter.from_concrete_functions([graph])
    if quantise:
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.representative_dataset = calibration_samples
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS_INT8]
        converter.inference_input_type = converter.inference_output_type = tf.int8
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Statistics for quantized inputs")
        return attach_spec(converter.convert(), trained.spec)
