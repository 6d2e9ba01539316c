"""The sizes of input that a network can be exported at."""

from mlsf_core.errors import InputError

Size = tuple[int, int]

_STEP = 32
_SHRINK = 0.85
# Below this a pedestrian fills too few pixels for a fallback to be of use.
_FEWEST_PIXELS = 224 * 224


def parse_size(text: str) -> Size:
    sides = text.lower().split("x")
    if len(sides) != 2 or not all(s.isdecimal() and int(s) and not int(s) % _STEP for s in sides):
        raise InputError(f"--size {text}: expected WIDTHxHEIGHT, both multiples of {_STEP}")
    return int(sides[0]), int(sides[1])


def smaller(size: Size) -> Size | None:
    """The next size to try, of about the same shape. None if that would be too small."""
    width, height = (max(round(side * _SHRINK / _STEP), 1) * _STEP for side in size)
    return (width, height) if _FEWEST_PIXELS <= width * height < size[0] * size[1] else None
