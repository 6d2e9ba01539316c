"""Draws augmented batches. A batch depends only on the seed and its step, so a run can resume."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlsf_core.errors import InputError
from mlsf_core.geometry import box_intersection, extent_of
from mlsf_core.types import CAR, PEDESTRIAN, Array
from mlsf_perception.detection.depth_map import ImagePoints, aligned_map, angular_map
from mlsf_perception.detection.framing import band_zoom, brighten
from mlsf_tools.training.augmentation.degrading import (
    blind_camera,
    cheapen,
    darken,
    excuse_invisible,
    light_lamps,
    other_lidar,
    recolour,
    roughen,
)
from mlsf_tools.training.augmentation.pasting import cut_out, inset, paste, with_stray_scan
from mlsf_tools.training.augmentation.warping import random_crop, warp
from mlsf_tools.training.examples.sample import (
    CLASSES,
    IGNORED,
    Example,
    Sample,
    points_inside,
    select_points,
)
from mlsf_tools.training.recipe import Recipe

TYPICAL_BATCHES = 24
_CACHED_SAMPLES = 4000  # about 5 GB
# Crops are cheaper and more varied than whole inputs, but teach nothing of wide context.
_WHOLE_INPUT_EVERY = 6
_MIN_DONOR_HEIGHT = 44
# By class. Pedestrians are scarce, and vary the most.
_PASTE_SHARES = np.array([0.1, 0.5, 0.32, 0.08])
_CUT_OUT_SHARE = 0.5
_DECOY_SHARE = 0.3
# Of the objects that are pasted into a scan without points, as if the LiDAR had missed them.
_UNSEEN_SHARE = 0.4
_MIN_RESCALED_HEIGHT = 26
_SCALES = (0.15, 2.0)
_MIN_PIECE = 64
_STRAY_TRIES = 12
_LIT_NIGHTS = 0.55
_VEHICLES = (CLASSES.index(CAR), CLASSES.index("truck"))


class Batch(NamedTuple):
    inputs: dict[str, Array]
    """uint8, by the name of the network's input."""
    samples: list[Sample]


class Batches:
    def __init__(self, examples: list[Example], recipe: Recipe) -> None:
        self._recipe = recipe
        self._examples = examples
        self._load = lru_cache(_CACHED_SAMPLES)(self._read)
        self._figure = lru_cache(4 * _CACHED_SAMPLES)(self._cut_out)
        self._chances = _balanced_chances(examples, recipe)
        plain = self._chances * [example.plain for example in examples]
        self._plain_chances = plain / (plain.sum() or 1)
        weights = np.array([example.weight for example in examples])
        # Squared weights keep the one cyclist of a long drive from standing for all cyclists.
        donors = [weights**2 * [e.classes.count(k) for e in examples] for k in range(len(CLASSES))]
        self._donors = {kind: d / d.sum() for kind, d in enumerate(donors) if d.any()}

    def __call__(self, step: int) -> Batch:
        return self.crops(step) if step % _WHOLE_INPUT_EVERY else self.whole_inputs(step)

    def crops(self, step: int) -> Batch:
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
        example, sample = self._examples[index], self._load(index)
        has_image = _has_image(sample)
        if not has_image and not sample.points:
            return self._draw(size, rng)
        if has_image and rng.random() < recipe.lidar_drop_out:
            sample = replace(sample, points=None)
        if sample.points and sample.camera and rng.random() < recipe.other_lidars:
            sample = replace(sample, points=other_lidar(sample.points, sample.camera, rng))
        sample = self._mosaic(sample, size, rng) if example.plain else self._crop(sample, size, rng)
        if has_image and not example.simulated:
            for _ in range(rng.poisson(recipe.pastes)):
                sample = self._paste_into(sample, rng)
        lacks_scan = recipe.network == "mlsf" and not sample.points and not example.simulated
        if lacks_scan and rng.random() < recipe.stray_scans:
            sample = with_stray_scan(sample, self._stray_scan(size, rng), rng)
        elif sample.points:
            sample = replace(sample, points=roughen(sample.points, rng))
            if not has_image or rng.random() < recipe.camera_drop_out:
                return blind_camera(sample)
        image = recolour(sample.image, rng)
        if rng.random() < recipe.night:
            image = darken(image, rng)
            if rng.random() < _LIT_NIGHTS:
                image = light_lamps(image, sample.boxes[np.isin(sample.classes, _VEHICLES)], rng)
        # A camera sets its gain before it compresses.
        return excuse_invisible(replace(sample, image=cheapen(brighten(image), rng)))

    def _scale(self, sample: Sample, rng: np.random.Generator) -> tuple[float, Array | None]:
        """Near the scale at which the model will see the image, or else to suit the box given."""
        recipe = self._recipe
        scale = band_zoom(extent_of(sample.image), recipe.image_size)
        scale *= np.exp(rng.uniform(-1, 1) * np.log(recipe.zoom))
        objects = sample.boxes[sample.classes != IGNORED]
        if not len(objects):
            return scale, None
        box = rng.choice(objects)
        height, tallest = max(box[3] - box[1], 1), recipe.crop_size[1]
        # Photographs of people show them far larger than a road camera does.
        if rng.random() < recipe.rescaled or height * scale > tallest:
            wanted = np.exp(rng.uniform(np.log(_MIN_RESCALED_HEIGHT), np.log(1.1 * tallest)))
            return np.clip(wanted / height, *_SCALES), box
        return scale, None

    def _crop(self, sample: Sample, size: tuple[int, int], rng: np.random.Generator) -> Sample:
        scale, box = self._scale(sample, rng)
        # Below this the crop would be mostly black.
        least = 0.8 * size[1] / sample.image.shape[0] / self._recipe.zoom
        return random_crop(sample, max(scale, least), size, rng, box)

    def _mosaic(self, sample: Sample, size: tuple[int, int], rng: np.random.Generator) -> Sample:
        """A crop. Where the image is too small for it, other plain images fill the rest."""
        scale, box = self._scale(sample, rng)
        extent = np.multiply(extent_of(sample.image), scale).astype(int)
        width, height = extent.clip(1, size).tolist()
        piece = random_crop(sample, scale, (width, height), rng, box)
        below, beside = size[1] - height, size[0] - width
        border = ((0, below), (0, beside), (0, 0))
        crop = replace(piece, image=np.pad(piece.image, border))
        for corner, rest in (((width, 0), (beside, size[1])), ((0, height), (width, below))):
            if min(rest) >= _MIN_PIECE:
                other = self._load(int(rng.choice(len(self._examples), p=self._plain_chances)))
                crop = inset(crop, self._mosaic(other, rest, rng), np.array(corner))
        return crop

    def _stray_scan(self, size: tuple[int, int], rng: np.random.Generator) -> ImagePoints | None:
        """The background of another frame's scan. Its objects would be taught as background."""
        for index in rng.choice(len(self._examples), _STRAY_TRIES, p=self._chances):
            other = self._load(int(index))
            if other.points and other.camera:
                other = replace(other, points=other_lidar(other.points, other.camera, rng))
                other = self._crop(other, size, rng)
                assert other.points
                hits = [points_inside(other.points, box) for box in other.boxes]
                free = ~np.any([np.zeros(len(other.points.scales), bool), *hits], axis=0)
                return select_points(other.points, free)
        return None

    def _paste_into(self, sample: Sample, rng: np.random.Generator) -> Sample:
        kinds = list(self._donors)
        shares = _PASTE_SHARES[kinds]
        kind = rng.choice(kinds, p=shares / shares.sum())
        index = int(rng.choice(len(self._examples), p=self._donors[kind]))
        donor = self._load(index)
        tall = donor.boxes[:, 3] - donor.boxes[:, 1] >= _MIN_DONOR_HEIGHT
        whole = (donor.boxes > 1) & (donor.boxes < np.tile(extent_of(donor.image), 2) - 2)
        choices = np.flatnonzero((donor.classes == kind) & tall & whole.all(axis=1))
        if not _has_image(donor) or not len(choices):
            return sample
        chosen = int(rng.choice(choices))
        box = donor.boxes[chosen]
        figure = None
        # Only a figure can be given points of its own.
        lacks_points = sample.points and not donor.points
        if CLASSES[kind] == PEDESTRIAN and (lacks_points or rng.random() < _CUT_OUT_SHARE):
            figure = self._figure(index, chosen)
        elif lacks_points and rng.random() > _UNSEEN_SHARE:
            return sample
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
    """Whole frames squeezed into the input, beside their angular maps."""

    def __call__(self, step: int) -> Batch:
        return self.whole_inputs(step)

    def whole_inputs(self, step: int) -> Batch:
        rng = np.random.default_rng([self._recipe.seed, step])
        recipe, size = self._recipe, self._recipe.image_size
        samples, maps = [], []
        for index in rng.choice(len(self._examples), recipe.batch_size, p=self._chances):
            sample, zoom = self._load(int(index)), np.array([rng.choice([-1.0, 1.0]), 1.0])
            angular = replace(sample, image=_angular_input(sample, size), points=None)
            if not recipe.paper_schedule:
                zoom *= recipe.zoom ** (rng.uniform(-0.3, 1) + rng.normal(0, 0.1, 2))
                sample = replace(sample, image=recolour(sample.image, rng))
            shift = size * (rng.random(2) * (1 - np.abs(zoom)) - zoom.clip(max=0))
            samples.append(warp(sample, zoom * size / extent_of(sample.image), shift, size))
            maps.append(warp(angular, zoom, shift, size).image)
        images = np.stack([brighten(sample.image) for sample in samples])
        return Batch({"image": images, "depth": np.stack(maps)}, samples)


def batches_for(examples: list[Example], recipe: Recipe) -> Batches:
    return (PaperBatches if recipe.network == "paper" else Batches)(examples, recipe)


def typical_inputs(batches: Batches) -> dict[str, Array]:
    """Enough whole inputs to judge channels and set int8 ranges by."""
    drawn = [batches.whole_inputs(step).inputs for step in range(TYPICAL_BATCHES)]
    return {name: np.concatenate([inputs[name] for inputs in drawn]) for name in drawn[0]}


def _balanced_chances(examples: list[Example], recipe: Recipe) -> Array:
    """A frame is drawn more often the rarer its rarest class is."""
    frequency: Counter[int] = Counter()
    for example in examples:
        frequency.update(dict.fromkeys(example.classes, example.weight))
    simulated = np.array([example.simulated for example in examples])
    if simulated.all():
        return np.full(len(examples), 1 / len(examples))
    if not frequency:
        raise InputError("the training data holds no labelled car, pedestrian, cyclist or truck")
    commonest = max(frequency.values())
    rarity = [max((commonest / frequency[c] for c in e.classes), default=1) for e in examples]
    chances = np.array([example.weight for example in examples]) * np.power(rarity, 0.25)
    plain = np.array([example.plain for example in examples])
    if plain.any() and (kitti := ~plain & ~simulated).any():
        chances[plain] *= recipe.plain_share / chances[plain].sum()
        chances[kitti] *= (1 - recipe.plain_share) / chances[kitti].sum()
    chances[~simulated] *= (1 - recipe.simulated_share) / chances[~simulated].sum()
    chances[simulated] = recipe.simulated_share / max(simulated.sum(), 1)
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
