"""The posterior of x, real or complex, under independent Gaussian priors, in float64 SIMD lanes.

With the Gram matrix G = HᴴH / σ², the posterior covariance is P = (G + diag(prior))⁻¹ = Wᴴ D⁻¹ W, where W is unit lower
triangular, D is diagonal, and `prior` holds the prior precisions (inverse variances). Linear equalisers, interference
cancellation and expectation propagation differ only in the priors that they choose.
"""

from typing import Any, NamedTuple

import numpy as np

from mimodb.simd import LaneArray, abs2, allocating, conj, dot, inline, maximum, scratch

# Prior precisions are at least _RIDGE · G[k, k] + _TINY, so that singular channels stay invertible.
_RIDGE = 1e-13
_TINY = 1e-100


class Posterior(NamedTuple):
    """The prior precisions, the posterior mean, and the factors W and D of the posterior covariance P."""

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
        scratch((size, size | 1), dtype),  # Rows of odd length do not compete for the same cache sets.
        scratch(size, np.float64),
    )


@inline
def factorise(posterior: Posterior, gram: LaneArray) -> None:
    """Compute W, D and the posterior precisions, by extending the inverse one layer at a time.

    Prior precisions that are below their lower limit are raised to it, in place.
    """
    prior, precision, _, whitener, inverse_pivot = posterior
    size = gram.shape[0]
    for i in range(size):
        prior[i] = maximum(prior[i], _RIDGE * dot(gram[i, i], 1.0) + _TINY)
        unexplained = dot(gram[i, i], 1.0)
        if i & 1:
            whitener[i, 0] = -gram[i, 0] * inverse_pivot[0]
            unexplained += dot(gram[i, 0], whitener[i, 0])
        for j in range(i & 1, i, 2):  # Two rows of W at a time share their loads and stores of row i.
            overlap, next_overlap = gram[i, j], gram[i, j + 1] + gram[i, j] * conj(whitener[j + 1, j])
            for k in range(j):
                overlap += gram[i, k] * conj(whitener[j, k])
                next_overlap += gram[i, k] * conj(whitener[j + 1, k])
            weight, next_weight = overlap * inverse_pivot[j], next_overlap * inverse_pivot[j + 1]
            unexplained -= dot(overlap, weight) + dot(next_overlap, next_weight)
            whitener[i, j], whitener[i, j + 1] = -weight - next_weight * whitener[j + 1, j], -next_weight
            for k in range(j):
                whitener[i, k] = whitener[i, k] - weight * whitener[j, k] - next_weight * whitener[j + 1, k]
        inverse_pivot[i] = 1.0 / (maximum(unexplained, 0.0) + prior[i])
    for k in range(size):
        variance = inverse_pivot[k]
        for i in range(k + 1, size):
            variance += abs2(whitener[i, k]) * inverse_pivot[i]
        precision[k] = 1.0 / variance


@inline
def solve(posterior: Posterior, right_side: LaneArray) -> None:
    """Set `posterior.mean` to P · right_side. `factorise` must have been called before."""
    _, _, mean, whitener, inverse_pivot = posterior
    for i in range(right_side.shape[0]):
        white = right_side[i]
        for k in range(i):
            white += whitener[i, k] * right_side[k]
        mean[i] = white * inverse_pivot[i]
        for k in range(i):
            mean[k] += conj(whitener[i, k]) * mean[i]
