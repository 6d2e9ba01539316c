"""The yaw rate without the gyro's noise, which at speed would swing the path across a lane."""

from collections import deque
from math import sqrt
from statistics import fmean, median

# So many samples are averaged at most. The noise is told from so many at least, and at most.
_AVERAGED, _FEWEST, _FOR_NOISE = 12, 3, 50
# Samples differ from the earlier ones from this many standard deviations.
_SIGNIFICANT = 3.5
# The median size of a second difference of white noise, in its standard deviations.
_MEDIAN_OF_NOISE = 1.65
# No gyro is noisier, so more is steering, rad/s.
_MOST_NOISE = 0.02


class SteadyTurn:
    """Averages while the wheel is still, and starts again as soon as it moves."""

    def __init__(self) -> None:
        self.noise = 0.0
        """The standard deviation of one sample, as measured, rad/s."""
        self._samples: deque[float] = deque(maxlen=_AVERAGED)
        self._last: deque[float] = deque(maxlen=3)
        self._bends: deque[float] = deque(maxlen=_FOR_NOISE)

    def update(self, yaw_rate: float) -> float:
        self._samples.append(yaw_rate)
        self._measure_noise(yaw_rate)
        samples = list(self._samples)
        for count in (1, 2, 4):
            recent, earlier = samples[-count:], samples[:-count]
            if earlier:
                deviation = self.noise * sqrt(1 / count + 1 / len(earlier))
                if abs(fmean(recent) - fmean(earlier)) > _SIGNIFICANT * deviation:
                    self._samples = deque(recent, _AVERAGED)
                    break
        return fmean(self._samples) if self.noise else yaw_rate

    def _measure_noise(self, yaw_rate: float) -> None:
        """A steady turn of the wheel has no second difference, and a median ignores a jerk."""
        self._last.append(yaw_rate)
        if len(self._last) == self._last.maxlen:
            first, middle, last = self._last
            self._bends.append(abs(first - 2 * middle + last))
        if len(self._bends) >= _FEWEST:
            self.noise = min(median(self._bends) / _MEDIAN_OF_NOISE, _MOST_NOISE)
