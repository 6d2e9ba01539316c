"""An unscented Kalman filter that steps all tracks at once.

Means are (tracks, n) and covariances (tracks, n, n). A measurement is the first m states.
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
        weights = _invert(*real_inputs(cov[:, :m, :m] + noise))
        return _correct(*real_inputs(mean, cov, measured - mean[:, :m], weights))


@kernel
def _sigma_points(mean: Array, root: Array) -> Array:
    """(state, track, point): each state is contiguous for the transition's arithmetic."""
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
    """`weights` is the inverse of the innovation's covariance."""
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


def square_root(cov: Array) -> Array:
    """The lower Cholesky factors. A matrix that has lost its definiteness is repaired first."""
    roots, broken = _cholesky(*real_inputs(cov))
    if len(broken):
        values, vectors = np.linalg.eigh(cov[broken])
        floor = _EIGENVALUE_FLOOR * np.maximum(np.abs(values).max(axis=1, keepdims=True), 1.0)
        # A negative variance is an error of that size, not a sign of certainty.
        repaired = (vectors * np.maximum(np.abs(values), floor)[:, None]) @ vectors.swapaxes(1, 2)
        roots[broken] = np.linalg.cholesky(repaired)
    return roots


# LAPACK's overhead for each matrix is several times the arithmetic of these small ones.


@kernel
def _cholesky(cov: Array) -> tuple[Array, Array]:
    """The factors, and the indices of the matrices that have none."""
    roots, broken = np.zeros_like(cov), np.zeros(len(cov), np.bool_)
    for track in range(len(cov)):
        for i in range(cov.shape[1]):
            for j in range(i + 1):
                rest = cov[track, i, j]
                for k in range(j):
                    rest -= roots[track, i, k] * roots[track, j, k]
                roots[track, i, j] = np.sqrt(rest) if i == j else rest / roots[track, j, j]
            broken[track] |= not roots[track, i, i] > 0
    return roots, np.flatnonzero(broken)


@kernel
def _invert(matrices: Array) -> Array:
    """In place, by Gauss-Jordan elimination. Positive definite ones need no pivoting."""
    size = matrices.shape[1]
    for matrix in matrices:
        for pivot in range(size):
            scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1.0
            for column in range(size):
                matrix[pivot, column] *= scale
            for row in range(size):
                if row != pivot:
                    factor, matrix[row, pivot] = matrix[row, pivot], 0.0
                    for column in range(size):
                        matrix[row, column] -= factor * matrix[pivot, column]
    return matrices
