"""The training loop, with checkpoints to resume from."""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from mlsf_core.types import Array
from mlsf_tools.training.batches import Batches
from mlsf_tools.training.designs.design import Design
from mlsf_tools.training.designs.layers import scaled
from mlsf_tools.training.designs.mobilenet import TOWERS
from mlsf_tools.training.muon import Muon
from mlsf_tools.training.recipe import Recipe

_CHECKPOINT_EVERY = 100
_WARM_UP_STEPS = 200
# The camera's layers at high resolution are costly to train, and have little to learn.
_STEM_STRIDE = 4
_STEM_EVERY = 6
# The rate is constant until this last share of the steps, so that a run can be made longer.
_DECAY_SHARE = 0.35
_FINAL_RATE = 0.02
_AVERAGING_STEPS = 500


class _Group(NamedTuple):
    variables: list[Any]
    rate: float
    decay: float
    every: int
    """It learns from one step in so many."""


class _Trapezium(keras.optimizers.schedules.LearningRateSchedule):
    def __init__(self, rate: float, warm_up: int, steps: int) -> None:
        self._rate, self._warm_up, self._steps = rate, warm_up, steps

    def __call__(self, step: Any) -> Any:
        step = tf.cast(step, tf.float32)
        falling = (self._steps - step) / (_DECAY_SHARE * self._steps)
        share = tf.minimum((step + 1) / (self._warm_up + 1), tf.maximum(falling, _FINAL_RATE))
        return self._rate * tf.minimum(share, 1.0)


def _stem_layers(model: keras.Model) -> tuple[str, ...]:
    """How the paths of the camera tower's variables begin, down to the stem's stride."""
    stride, names = 1, []
    for layer in model.layers:
        if (
            layer.name.startswith("camera_")
            and (stride := stride * layer.strides[0]) <= _STEM_STRIDE
        ):
            names.append(f"{layer.name}/")
    return tuple(names)


class Trainer:
    """Continues from the checkpoint in `folder`, if there is one."""

    def __init__(self, design: Design, recipe: Recipe, folder: Path) -> None:
        self._design, self._recipe = design, recipe
        self._model = model = design.build()
        variables = model.trainable_variables
        early = _stem_layers(model)
        stem = [v for v in variables if v.path.startswith(early)]
        towers = [
            v for v in variables if v.path.startswith(TOWERS) and not v.path.startswith(early)
        ]
        others = [v for v in variables if not v.path.startswith(TOWERS)]
        groups = [
            _Group(towers, recipe.tower_rate, 0.0, 1),
            _Group(others, recipe.head_rate, recipe.weight_decay, 1),
            _Group(stem, recipe.tower_rate, 0.0, _STEM_EVERY),
        ]
        self._groups = [(self._optimiser(group), group) for group in groups if group.variables]
        self._step = tf.Variable(0, dtype=tf.int64)
        self._weights = model.weights
        self._averages = [tf.Variable(v.value) for v in self._weights]
        moments = [v for optimiser, _ in self._groups for v in optimiser.variables]
        state = [v.value for v in (*self._weights, *moments)]
        checkpoint = tf.train.Checkpoint(step=self._step, state=state, averages=self._averages)
        self._checkpoints = tf.train.CheckpointManager(checkpoint, str(folder), max_to_keep=1)
        checkpoint.restore(self._checkpoints.latest_checkpoint)

    @property
    def step(self) -> int:
        return int(self._step)

    def run(self, batches: Batches) -> Iterator[dict[str, float]]:
        """Trains to the recipe's last step, and yields each step's losses."""
        learn = tf.function(self._learn)
        while self.step < self._recipe.steps:
            inputs, samples = batches(self.step)
            due = tuple(self.step % group.every == 0 for _, group in self._groups)
            losses = learn(inputs, self._design.targets(samples), due)
            yield {name: float(value) for name, value in losses.items()}
            if self.step % _CHECKPOINT_EVERY == 0 or self.step == self._recipe.steps:
                self._checkpoints.save()

    def averaged_weights(self) -> list[Array]:
        """The running mean of the weights, which is steadier than the last ones."""
        return [average.numpy() for average in self._averages]

    def _optimiser(self, group: _Group) -> keras.Optimizer:
        steps = -(-self._recipe.steps // group.every)
        if self._recipe.network == "paper" and self._recipe.paper_schedule:
            optimiser = keras.optimizers.SGD(
                keras.optimizers.schedules.ExponentialDecay(group.rate, steps, 0.01), 0.9
            )
        else:
            warm_up = min(_WARM_UP_STEPS // group.every, steps // 2)
            schedule = _Trapezium(group.rate, warm_up, steps)
            optimiser = Muon(schedule, group.decay, global_clipnorm=10.0)
            optimiser.exclude_from_weight_decay(var_names=["bias", "gamma", "beta"])
        optimiser.build(group.variables)
        return optimiser

    def _learn(
        self, inputs: Mapping[str, Any], targets: Mapping[str, Any], due: tuple[bool, ...]
    ) -> dict[str, Any]:
        groups = list(itertools.compress(self._groups, due))
        with tf.GradientTape() as tape:
            losses = self._design.loss(self._model(scaled(inputs), training=True), targets)
            total = tf.add_n(list(losses.values()))
        gradients = tape.gradient(total, [group.variables for _, group in groups])
        for (optimiser, group), gradient in zip(groups, gradients, strict=True):
            optimiser.apply(gradient, group.variables)
        self._step.assign_add(1)
        share = tf.maximum(1 / _AVERAGING_STEPS, 10 / (tf.cast(self._step, tf.float32) + 9))
        for weight, average in zip(self._weights, self._averages, strict=True):
            average.assign_add(share * (weight - average))
        return losses
