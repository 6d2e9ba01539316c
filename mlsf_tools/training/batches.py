"""Draws augmented batches. A batch depends only on the seed and its step, so a run can resume."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.geometry import box_intersection
from mlsf_core.types import PEDESTRIAN, Array
from mlsf_perception.depth_map import aligned_map, angular_map, letterbox_scale
from mlsf_perception.detection.image_input import brighten
from mlsf_tools.training.degrading import blind_camera, darken, recolour, roughen
from mlsf_tools.training.pasting import cut_out, paste
from mlsf_tools.training.recipe import Recipe
from mlsf_tools.training.sample import CLASSES, Example, Sample
from mlsf_tools.training.warping import random_crop, warp

_CACHED_SAMPLES = 2500  # about 4 GB
# Crops are cheaper and more varied than whole inputs, but teach nothing of wide context.
_WHOLE_INPUT_EVERY = 6
_MIN_DONOR_HEIGHT = 32
# By class. Pedestrians are scarce, and vary the most.
_PASTE_SHARES = np.array([0.15, 0.62, 0.2, 0.03])
_CUT_OUT_SHARE = 0.5
_DECOY_SHARE = 0.3


class Batch(NamedTuple):
    inputs: dict[str, Array]
    """uint8, by the name of the network's input."""
    samples: list[Sample]


class Batches:
    def __init__(self, examples: list[Example], recipe: Recipe) -> None:
        self._recipe = recipe
        self._examples = examples
        self._load = lru_cache(_CACHED_SAMPLES)(self._read)
        self._figure = lru_cache(_CACHED_SAMPLES)(self._cut_out)
        self._chances = _balanced_chances(examples, recipe.simulated_share)
        weights = np.array([example.weight for example in examples])
        # Squared weights keep the one cyclist of a long drive from standing for all cyclists.
        donors = [weights**2 * [e.classes.count(k) for e in examples] for k in range(len(CLASSES))]
        self._donors = {kind: d / d.sum() for kind, d in enumerate(donors) if d.any()}

    def __call__(self, step: int) -> Batch:
        if step % _WHOLE_INPUT_EVERY == 0:
            return self.whole_inputs(step)
        return self._batch(step, self._recipe.crop_size, self._recipe.batch_size)

    def whole_inputs(self, step: int) -> Batch:
        """A batch at the exported model's size, with about as many pixels as one of crops."""
        recipe = self._recipe
        count = round(recipe.batch_size * np.prod(recipe.crop_size) / np.prod(recipe.image_size))
        return self._batch(step, recipe.image_size, max(count, 2))

    def _read(self, index: int) -> Sample:
        sample = self._examples[index].load()
        return replace(sample, points=None) if self._recipe.network == "light" else sample

    def _batch(self, step: int, size: tuple[int, int], count: int) -> Batch:
        rng = np.random.default_rng([self._recipe.seed, step])
        samples = [self._draw(size, rng) for _ in range(count)]
        inputs = {"image": np.stack([brighten(sample.image) for sample in samples])}
        if self._recipe.network == "mlsf":
            inputs["depth"] = np.stack([_depth_input(sample, size) for sample in samples])
        return Batch(inputs, samples)

    def _draw(self, size: tuple[int, int], rng: np.random.Generator) -> Sample:
        recipe = self._recipe
        index = int(rng.choice(len(self._examples), p=self._chances))
        sample = self._load(index)
        has_image = _has_image(sample)
        if not has_image and not sample.points:
            return self._draw(size, rng)
        if has_image and rng.random() < recipe.lidar_drop_out:
            sample = replace(sample, points=None)
        scale = letterbox_scale(sample.image.shape[1::-1], recipe.image_size)
        zoom = np.exp(rng.uniform(-1, 1) * np.log(recipe.zoom))
        sample = random_crop(sample, scale * zoom, size, rng)
        if has_image and not self._examples[index].simulated:
            for _ in range(rng.poisson(recipe.pastes)):
                sample = self._paste_into(sample, rng)
        if sample.points:
            sample = replace(sample, points=roughen(sample.points, rng))
            if not has_image or rng.random() < recipe.camera_drop_out:
                return blind_camera(sample)
        image = recolour(sample.image, rng)
        return replace(sample, image=darken(image, rng) if rng.random() < recipe.night else image)

    def _paste_into(self, sample: Sample, rng: np.random.Generator) -> Sample:
        kinds = list(self._donors)
        shares = _PASTE_SHARES[kinds]
        kind = rng.choice(kinds, p=shares / shares.sum())
        index = int(rng.choice(len(self._examples), p=self._donors[kind]))
        donor = self._load(index)
        tall = donor.boxes[:, 3] - donor.boxes[:, 1] >= _MIN_DONOR_HEIGHT
        choices = np.flatnonzero((donor.classes == kind) & tall)
        if (sample.points and not donor.points) or not _has_image(donor) or not len(choices):
            return sample
        chosen = int(rng.choice(choices))
        box = donor.boxes[chosen]
        figure = None
        if CLASSES[kind] == PEDESTRIAN and rng.random() < _CUT_OUT_SHARE:
            figure = self._figure(index, chosen)
        if rng.random() < _DECOY_SHARE:  # a patch of whatever is beside it: a seam is no object
            spare = donor.image.shape[1] - (box[2] - box[0])
            box = box + (rng.uniform(0, spare) - box[0]) * np.array([1, 0, 1, 0])
            if box_intersection(donor.boxes, box).any():
                return sample
        return paste(sample, donor, box, figure, rng)

    def _cut_out(self, index: int, chosen: int) -> Array:
        return cut_out(self._load(index), self._load(index).boxes[chosen])


def _has_image(sample: Sample) -> bool:
    return bool(sample.image[::16, ::16].any())


class PaperBatches(Batches):
    """Whole frames squeezed into the input, beside their angular maps, and only mirrored."""

    def __call__(self, step: int) -> Batch:
        return self.whole_inputs(step)

    def whole_inputs(self, step: int) -> Batch:
        rng = np.random.default_rng([self._recipe.seed, step])
        size = self._recipe.image_size
        samples, maps = [], []
        for index in rng.choice(len(self._examples), self._recipe.batch_size, p=self._chances):
            sample, side = self._load(int(index)), rng.choice([-1, 1])
            zoom = np.divide(size, sample.image.shape[1::-1]) * (side, 1)
            samples.append(warp(sample, zoom, np.array([size[0] * (side < 0), 0]), size))
            maps.append(_angular_input(sample, size)[:, ::side])
        images = np.stack([brighten(sample.image) for sample in samples])
        return Batch({"image": images, "depth": np.stack(maps)}, samples)


def _balanced_chances(examples: list[Example], simulated_share: float) -> Array:
    """A frame is drawn more often the rarer its rarest class is."""
    frequency: Counter[int] = Counter()
    for example in examples:
        frequency.update(dict.fromkeys(example.classes, example.weight))
    if not frequency:
        raise InputError("the training data holds no labelled car, pedestrian, cyclist or truck")
    commonest = max(frequency.values())
    rarity = [max((commonest / frequency[c] for c in e.classes), default=1) for e in examples]
    simulated = np.array([example.simulated for example in examples])
    chances = np.array([example.weight for example in examples]) * np.power(rarity, 0.25)
    chances[~simulated] *= (1 - simulated_share) / chances[~simulated].sum()
    chances[simulated] = simulated_share / max(simulated.sum(), 1)
    return chances / chances.sum()


def _depth_input(sample: Sample, size: tuple[int, int]) -> Array:
    width, height = size[0] // 2, size[1] // 2
    if sample.points is None:
        return np.zeros((height, width, 3), dtype=np.uint8)
    return aligned_map(sample.points.moved(np.full(2, 0.5)), (width, height))


def _angular_input(sample: Sample, size: tuple[int, int]) -> Array:
    if sample.points is None or sample.camera is None:
        return np.zeros((*size[::-1], 3), dtype=np.uint8)
    return angular_map(sample.points, sample.camera, size)
