"""The training loop, with checkpoints to resume from."""

import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from mlsf_core.types import Array
from mlsf_tools.training.batches import Batches
from mlsf_tools.training.designs.design import Design
from mlsf_tools.training.designs.layers import normalise_inputs
from mlsf_tools.training.designs.towers import TOWERS
from mlsf_tools.training.muon import Muon
from mlsf_tools.training.recipe import Recipe

_CHECKPOINT_EVERY = 100
_WARM_UP_STEPS = 200
# The stem is the camera tower's layers up to this stride. Their high resolution makes them costly
# to train, and they have little to learn, so they are updated on only one step in so many.
_STEM_STRIDE, _STEM_EVERY = 4, 6
# The learning rate falls during this last share of the steps, down to this share of its peak.
_DECAY_SHARE, _FINAL_RATE_SHARE = 0.35, 0.02
# The time constant of the weights' moving average.
_AVERAGING_STEPS = 500


class _Group(NamedTuple):
    """Variables that share an optimiser."""

    variables: list[Any]
    learning_rate: float
    weight_decay: float
    every: int
    """The group is updated on one step in this many."""


class Trainer:
    """Trains a design by a recipe, continuing from the checkpoint in `folder` if there is one."""

    def __init__(self, design: Design, recipe: Recipe, folder: Path) -> None:
        self._design, self._recipe = design, recipe
        self._model = model = design.build()
        self._groups = [(self._optimiser(group), group) for group in _groups(model, recipe)]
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
        train_step = tf.function(self._train_step)
        while self.step < self._recipe.steps:
            inputs, samples = batches(self.step)
            due = tuple(self.step % group.every == 0 for _, group in self._groups)
            losses = train_step(inputs, self._design.targets(samples), due)
            yield {name: float(value) for name, value in losses.items()}
            if self.step % _CHECKPOINT_EVERY == 0 or self.step == self._recipe.steps:
                self._checkpoints.save()

    def averaged_weights(self) -> list[Array]:
        """The exponential moving average of the weights, which is less noisy than the latest."""
        return [average.numpy() for average in self._averages]

    def _optimiser(self, group: _Group) -> keras.Optimizer:
        steps = math.ceil(self._recipe.steps / group.every)
        if self._recipe.network == "paper" and self._recipe.paper_schedule:
            schedule = keras.optimizers.schedules.ExponentialDecay(group.learning_rate, steps, 0.01)
            optimiser = keras.optimizers.SGD(schedule, momentum=0.9)
        else:
            warm_up = min(_WARM_UP_STEPS // group.every, steps // 2)
            schedule = _WarmupStableDecay(group.learning_rate, warm_up, steps)
            optimiser = Muon(schedule, group.weight_decay, global_clipnorm=10.0)
            optimiser.exclude_from_weight_decay(var_names=["bias", "gamma", "beta"])
        optimiser.build(group.variables)
        return optimiser

    def _train_step(
        self, inputs: Mapping[str, Any], targets: Mapping[str, Any], due: tuple[bool, ...]
    ) -> dict[str, Any]:
        """Updates the groups that are `due`, and the moving average. Returns the losses."""
        groups = list(itertools.compress(self._groups, due))
        with tf.GradientTape() as tape:
            losses = self._design.loss(
                self._model(normalise_inputs(inputs), training=True), targets
            )
            total = tf.add_n(list(losses.values()))
        gradients = tape.gradient(total, [group.variables for _, group in groups])
        for (optimiser, group), gradient in zip(groups, gradients, strict=True):
            optimiser.apply(gradient, group.variables)
        self._step.assign_add(1)
        # Early in a run the average follows faster, so that it soon forgets the initial weights.
        share = tf.maximum(1 / _AVERAGING_STEPS, 10 / (tf.cast(self._step, tf.float32) + 9))
        for weight, average in zip(self._weights, self._averages, strict=True):
            average.assign_add(share * (weight - average))
        return losses


class _WarmupStableDecay(keras.optimizers.schedules.LearningRateSchedule):
    """A linear rise, a constant rate, and a linear fall. Such a run can be extended later."""

    def __init__(self, rate: float, warm_up: int, steps: int) -> None:
        self._rate, self._warm_up, self._steps = rate, warm_up, steps

    def __call__(self, step: Any) -> Any:
        step = tf.cast(step, tf.float32)
        falling = (self._steps - step) / (_DECAY_SHARE * self._steps)
        share = tf.minimum((step + 1) / (self._warm_up + 1), tf.maximum(falling, _FINAL_RATE_SHARE))
        return self._rate * tf.minimum(share, 1.0)


def _groups(model: keras.Model, recipe: Recipe) -> list[_Group]:
    """Splits the variables into the towers', the stem's and all others. No group is empty."""
    variables, in_stem = model.trainable_variables, _stem_prefixes(model)
    stem = [v for v in variables if v.path.startswith(in_stem)]
    towers = [v for v in variables if v.path.startswith(TOWERS) and not v.path.startswith(in_stem)]
    others = [v for v in variables if not v.path.startswith(TOWERS)]
    groups = [
        _Group(towers, recipe.tower_rate, weight_decay=0.0, every=1),
        _Group(others, recipe.head_rate, recipe.weight_decay, every=1),
        _Group(stem, recipe.tower_rate, weight_decay=0.0, every=_STEM_EVERY),
    ]
    return [group for group in groups if group.variables]


def _stem_prefixes(model: keras.Model) -> tuple[str, ...]:
    """The prefixes of the paths of the stem's variables."""
    stride, names = 1, []
    for layer in model.layers:
        if layer.name.startswith("camera_"):
            stride *= layer.strides[0]
            if stride <= _STEM_STRIDE:
                names.append(f"{layer.name}/")
    return tuple(names)
