"""filterpy's UKF, one track at a time: the reference for the batched filter."""

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from mlsf_core.types import Array
from mlsf_perception.tracking.ukf import ALPHA, BETA, KAPPA, Estimate, Transition, square_root


class FilterpyUkf:
    def predict(self, mean: Array, cov: Array, advance: Transition, noise: Array) -> Estimate:
        mean, cov = mean.copy(), _definite(cov)
        ukf = _filter(mean.shape[1], 1)
        for row in range(len(mean)):
            ukf.x, ukf.P, ukf.Q = mean[row], cov[row], noise[row]
            ukf.predict(fx=lambda state, _: advance(state))
            mean[row], cov[row] = ukf.x, ukf.P
        return mean, cov

    def update(self, mean: Array, cov: Array, measured: Array, noise: Array) -> Estimate:
        mean, cov = mean.copy(), _definite(cov)
        ukf = _filter(mean.shape[1], measured.shape[1])
        for row in range(len(mean)):
            ukf.x, ukf.P = mean[row], cov[row]
            # Drawn afresh, so that they carry the process noise too.
            ukf.sigmas_f = ukf.points_fn.sigma_points(ukf.x, ukf.P)
            ukf.update(measured[row], noise[row])
            mean[row], cov[row] = ukf.x, ukf.P
        return mean, cov


def _filter(states: int, measured: int) -> UnscentedKalmanFilter:
    points = MerweScaledSigmaPoints(states, ALPHA, BETA, KAPPA)
    return UnscentedKalmanFilter(states, measured, 0.0, lambda x: x[:measured], None, points)


def _definite(cov: Array) -> Array:
    """filterpy raises on a covariance that rounding has left indefinite."""
    root = square_root(cov)
    return root @ np.swapaxes(root, 1, 2)
