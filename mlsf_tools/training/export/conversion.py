"""From a trained Keras model to TFLite."""

import warnings

import tensorflow as tf
from tensorflow.python.framework.convert_to_constants import convert_variables_to_constants_v2

from mlsf_perception.detection.model_spec import attach_spec
from mlsf_tools.training.designs.layers import Tensor, levels
from mlsf_tools.training.export.trained import Trained


def convert(trained: Trained, quantise: bool = True) -> bytes:
    """The model file with its spec: int8 from input to output, or float32 for comparison."""

    def forward(*tensors: Tensor) -> list[Tensor]:
        outputs = trained.model(dict(zip(trained.inputs, tensors, strict=True)), training=False)
        return [outputs[f"{kind}{n}"] for n in levels(outputs) for kind in ("scores", "boxes")]

    # The Edge TPU takes only static shapes.
    shapes = [tf.TensorSpec((1, *v.shape[1:]), name=name) for name, v in trained.inputs.items()]
    graph = convert_variables_to_constants_v2(tf.function(forward).get_concrete_function(*shapes))
    converter = tf.lite.TFLiteConverter.from_concrete_functions([graph])
    if quantise:
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.representative_dataset = lambda: (list(s.values()) for s in trained.samples())
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS_INT8]
        converter.inference_input_type = converter.inference_output_type = tf.int8
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Statistics for quantized inputs")
        return attach_spec(converter.convert(), trained.spec)
