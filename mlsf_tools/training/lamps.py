"""Augmentation that lights a darkened image's lamps, since the training data has no real night."""

import numpy as np

from mlsf_core.geometry import extent_of
from mlsf_core.types import Array

_RED, _WHITE, _SODIUM = (1.0, 0.2, 0.12), (1.0, 0.97, 0.9), (1.0, 0.7, 0.3)
_SIGNAL_GREEN = (0.2, 1.0, 0.7)
_HALO = 5  # in radii of the lamp


def light_lamps(image: Array, vehicles: Array, rng: np.random.Generator) -> Array:
    """Gives most of the `vehicles` a pair. Others shine anywhere, so that a lamp is no car."""
    lit = image.astype(np.float32)
    for left, top, right, bottom in vehicles[rng.random(len(vehicles)) < 0.7]:
        height = bottom - top
        # Of a vehicle seen from the side, only one end shows its lamps.
        face = min(right - left, 1.3 * height)
        start = rng.choice([left, right - face])
        colour = _RED if rng.random() < 0.6 else _WHITE
        row, radius = top + rng.uniform(0.4, 0.65) * height, rng.uniform(0.03, 0.09) * face
        for share in (0.15, 0.85):
            _glow(lit, np.array([start + share * face, row]), radius, colour)
    for _ in range(rng.poisson(5)):
        colour = (_RED, _WHITE, _WHITE, _SODIUM, _SODIUM, _SIGNAL_GREEN)[rng.integers(6)]
        centre = rng.random(2) * extent_of(image) * (1, 0.7)
        _glow(lit, centre, np.exp(rng.uniform(0, 2.2)), colour)
    return lit.clip(0, 255).astype(np.uint8)


def _glow(image: Array, centre: Array, radius: float, colour: tuple[float, ...]) -> None:
    low, high = ((centre + side * _HALO * radius).clip(0, extent_of(image)) for side in (-1, 1))
    window = np.s_[int(low[1]) : int(high[1]), int(low[0]) : int(high[0])]
    rows, columns = np.ogrid[window]
    squared = ((columns - centre[0]) ** 2 + (rows - centre[1]) ** 2) / radius**2
    fading = (1 - squared / _HALO**2).clip(0)
    image[window] += (700 * fading / (1 + squared) ** 1.5)[..., None] * colour
