"""Muon (Jordan and others, 2024): AdamW, but a kernel's step is its momentum made orthogonal.

It learns more from each batch, which short runs need. Keras' own leaves convolutions to AdamW.
"""

from typing import Any

import keras
import tensorflow as tf

# With fewer inputs or outputs, a kernel is the first or the last layer's, or depthwise.
_MIN_CHANNELS = 8
_MOMENTUM = 0.95
# The root mean square of AdamW's steps, in learning rates, so that one rate suits both.
_STEP_SIZE = 0.2
# Of the Newton-Schulz iteration, which drives all singular values towards one.
_COEFFICIENTS, _ITERATIONS = (3.4445, -4.7750, 2.0315), 5


class Muon(keras.optimizers.AdamW):
    def update_step(self, gradient: Any, variable: keras.Variable, learning_rate: Any) -> None:
        if len(variable.shape) < 4 or min(variable.shape[2:]) < _MIN_CHANNELS:
            super().update_step(gradient, variable, learning_rate)
            return
        momentum = self._momentums[self._get_variable_index(variable)]
        self.assign(momentum, _MOMENTUM * momentum + gradient)
        matrix = tf.reshape(gradient + _MOMENTUM * momentum, (-1, variable.shape[-1]))
        step = _STEP_SIZE * max(matrix.shape) ** 0.5 * orthogonal(matrix)
        self.assign_sub(variable, learning_rate * tf.reshape(step, variable.shape))


def orthogonal(matrix: Any) -> Any:
    """Roughly the nearest matrix whose singular values are all one."""
    if matrix.shape[0] > matrix.shape[1]:
        return tf.transpose(orthogonal(tf.transpose(matrix)))
    a, b, c = _COEFFICIENTS
    matrix /= tf.norm(matrix) + 1e-12
    for _ in range(_ITERATIONS):
        gram = tf.matmul(matrix, matrix, transpose_b=True)
        matrix = a * matrix + (b * gram + c * gram @ gram) @ matrix
    return matrix
