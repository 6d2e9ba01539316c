"""An unscented Kalman filter that steps all tracks at once.

Means are (tracks, n) and covariances (tracks, n, n). A measurement is the first m states.

NumPy factorises and inverts the matrices. The sums of products are kernels, since with NumPy's
temporary arrays and BLAS calls a step of 300 tracks takes 0.62 ms instead of 0.37 ms.
"""

from collections.abc import Callable
from typing import Literal, Protocol, TypeAlias

import numpy as np

from mlsf_core.types import Array
from mlsf_perception.kernels import kernel, real_inputs

Backend: TypeAlias = Literal["batched", "filterpy"]
Transition: TypeAlias = Callable[[Array], Array]
"""Advances states, which lie along the first axis of an array of any shape."""
Estimate: TypeAlias = tuple[Array, Array]

# Van der Merwe's scaling. These values leave no weight negative, so a covariance is a sum of
# squares and only rounding can make it indefinite.
ALPHA, BETA, KAPPA = 1.0, 2.0, 0.0
# A repaired covariance's smallest eigenvalue, as a share of its largest: well above rounding.
_EIGENVALUE_FLOOR = 1e-12


class Ukf(Protocol):
    def predict(self, mean: Array, cov: Array, advance: Transition, noise: Array) -> Estimate: ...

    def update(self, mean: Array, cov: Array, measured: Array, noise: Array) -> Estimate: ...


def make_ukf(backend: Backend) -> Ukf:
    if backend == "batched":
        return BatchedUkf()
    from mlsf_perception.tracking.filterpy_ukf import FilterpyUkf

    return FilterpyUkf()


class BatchedUkf:
    def __init__(self) -> None:
        mean, cov = np.zeros((1, 1)), np.ones((1, 1, 1))
        # Compiles the kernels, or loads them from the cache.
        self.update(*self.predict(mean, cov, np.copy, cov), mean, cov)

    def predict(self, mean: Array, cov: Array, advance: Transition, noise: Array) -> Estimate:
        points = _sigma_points(*real_inputs(mean, square_root(cov)))
        return _moments(*real_inputs(advance(points), noise))

    def update(self, mean: Array, cov: Array, measured: Array, noise: Array) -> Estimate:
        """The unscented transform of a linear measurement is exact, so no points are drawn."""
        m = measured.shape[1]
        weights = _inverse(cov[:, :m, :m] + noise)
        return _correct(*real_inputs(mean, cov, measured - mean[:, :m], weights))


def square_root(cov: Array) -> Array:
    """The lower Cholesky factors. A matrix that has lost its definiteness is repaired first."""
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:  # NumPy does not say which of the matrices failed
        return np.array([_repairing_cholesky(matrix) for matrix in cov])


def _repairing_cholesky(matrix: Array) -> Array:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        # A negative variance is an error of that size, not a sign of certainty.
        variances = np.abs(values)
        floor = _EIGENVALUE_FLOOR * max(variances.max(), 1.0)
        return np.linalg.cholesky((vectors * np.maximum(variances, floor)) @ vectors.T)


def _inverse(symmetric: Array) -> Array:
    """Solves for one column at a time.

    Given several, as by `np.linalg.inv`, the OpenBLAS of NumPy 1.23 wakes its threads for each tiny
    matrix. For 300 tracks that takes 1 ms instead of 0.1 ms, and up to 19 ms on a busy machine.
    """
    unit_vectors = np.eye(symmetric.shape[1])[None, :, :, None]
    return np.linalg.solve(symmetric[:, None], unit_vectors)[..., 0]


@kernel
def _sigma_points(mean: Array, root: Array) -> Array:
    """Indexed by state, track and point, so that each state is contiguous for the transition."""
    count, n = mean.shape
    points = np.empty((n, count, 2 * n + 1))
    for track in range(count):
        for i in range(n):
            points[i, track, 0] = mean[track, i]
            for j in range(n):
                spread = np.sqrt(n) * root[track, i, j]
                points[i, track, 1 + j] = mean[track, i] + spread
                points[i, track, 1 + n + j] = mean[track, i] - spread
    return points


@kernel
def _moments(points: Array, noise: Array) -> Estimate:
    """The weighted mean and covariance of each track's sigma points, with the noise added."""
    n, count, size = points.shape
    mean, cov, offsets = np.empty((count, n)), noise.copy(), np.empty((n, size))
    for track in range(count):
        for i in range(n):
            mean[track, i] = points[i, track, 1:].sum() / (2 * n)
            for point in range(size):
                offsets[i, point] = points[i, track, point] - mean[track, i]
            for j in range(i + 1):
                total = 0.0
                for point in range(1, size):
                    total += offsets[i, point] * offsets[j, point]
                cov[track, i, j] += total / (2 * n) + BETA * offsets[i, 0] * offsets[j, 0]
                cov[track, j, i] = cov[track, i, j]
    return mean, cov


@kernel
def _correct(mean: Array, cov: Array, innovation: Array, weights: Array) -> Estimate:
    """The Kalman update. `weights` is the inverse of the innovation's covariance."""
    new_mean, new_cov, (count, m) = mean.copy(), cov.copy(), innovation.shape
    for track in range(count):
        for i in range(mean.shape[1]):
            for k in range(m):
                gain = 0.0
                for j in range(m):
                    gain += cov[track, i, j] * weights[track, j, k]
                new_mean[track, i] += gain * innovation[track, k]
                for j in range(i + 1):
                    new_cov[track, i, j] -= gain * cov[track, k, j]
                    new_cov[track, j, i] = new_cov[track, i, j]
    return new_mean, new_cov
