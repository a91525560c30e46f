"""The posterior of x under independent Gaussian priors, real or complex, in float64 lanes.

Its covariance is P = (G + diag(prior))⁻¹ = Wᴴ D⁻¹ W, with W unit lower triangular and D diagonal. Linear
equalisers, interference cancellation and expectation propagation differ only in the priors that they choose.
"""

from typing import Any, NamedTuple

import numpy as np

from mimodb.simd import LaneArray, abs2, allocating, conj, dot, inline, maximum, scratch

# Priors are at least this strong, relative to G and absolutely, so that singular channels stay invertible.
_RIDGE, _TINY = 1e-13, 1e-100


class Posterior(NamedTuple):
    prior: LaneArray  # each layer's prior precision, set by the caller
    precision: LaneArray  # 1 / P[k, k]
    mean: LaneArray
    whitener: LaneArray  # W below its diagonal
    inverse_pivot: LaneArray  # 1 / D


@allocating
def new_posterior(size: int, dtype: Any) -> Posterior:
    return Posterior(
        scratch(size, np.float64),
        scratch(size, np.float64),
        scratch(size, dtype),
        scratch((size, size), dtype),
        scratch(size, np.float64),
    )


@inline
def factorise(posterior: Posterior, gram: LaneArray) -> None:
    """Find W, D and the precisions, growing the inverse by one layer at a time."""
    prior, precision, _, whitener, inverse_pivot = posterior
    size = gram.shape[0]
    for i in range(size):
        prior[i] = maximum(prior[i], _RIDGE * dot(gram[i, i], 1.0) + _TINY)
        unexplained = dot(gram[i, i], 1.0)
        for j in range(i):
            overlap = gram[i, j]
            for k in range(j):
                overlap += gram[i, k] * conj(whitener[j, k])
            weight = overlap * inverse_pivot[j]
            unexplained -= dot(overlap, weight)
            whitener[i, j] = -weight
            for k in range(j):
                whitener[i, k] -= weight * whitener[j, k]
        inverse_pivot[i] = 1.0 / (maximum(unexplained, 0.0) + prior[i])
    for k in range(size):
        variance = inverse_pivot[k]
        for i in range(k + 1, size):
            variance += abs2(whitener[i, k]) * inverse_pivot[i]
        precision[k] = 1.0 / variance


@inline
def solve(posterior: Posterior, evidence: LaneArray) -> None:
    """Set the mean to P · evidence."""
    _, _, mean, whitener, inverse_pivot = posterior
    for i in range(evidence.shape[0]):
        white = evidence[i]
        for k in range(i):
            white += whitener[i, k] * evidence[k]
        mean[i] = white * inverse_pivot[i]
        for k in range(i):
            mean[k] += conj(whitener[i, k]) * mean[i]
