"""Finds the input channels that a 1x1 convolution can do without."""

import numpy as np

from mlsf_core.types import Array

# Vector units, and the Edge TPU, work on whole groups of channels.
_GROUP = 8
_RIDGE = 1e-4


def drop_inputs(
    kernel: Array, bias: Array, activations: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Returns the channels to keep, and the (out, kept) kernel and bias refitted to them.

    Channels go one by one, always the one whose loss the others can best make up for by least
    squares, until `tolerance` of the output's variance on the (N, in) activations is lost.
    """
    mean, covariance = activations.mean(axis=0), np.cov(activations, rowvar=False)
    ridge = _RIDGE * covariance.diagonal().mean() * np.eye(len(covariance))
    precision = np.linalg.inv(covariance + ridge)
    budget = tolerance * np.einsum("oi,ij,oj->", kernel, covariance, kernel, optimize=True)
    kept, refitted = np.arange(len(covariance)), kernel.astype(float)
    best = (kept, refitted)
    while len(kept) > _GROUP:
        costs = (refitted**2).sum(axis=0) / precision.diagonal()
        weakest = int(costs.argmin())
        if (budget := budget - costs[weakest]) < 0:
            break
        share = precision[weakest] / precision[weakest, weakest]
        others = np.arange(len(kept)) != weakest
        refitted = (refitted - np.outer(refitted[:, weakest], share))[:, others]
        precision = (precision - np.outer(precision[:, weakest], share))[others][:, others]
        kept = kept[others]
        if len(kept) % _GROUP == 0:
            best = (kept, refitted)
    kept, refitted = best
    return kept, refitted, bias + kernel @ mean - refitted @ mean[kept]
