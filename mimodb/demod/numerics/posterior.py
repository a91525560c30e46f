"""The posterior of x, real or complex, under independent Gaussian priors, in float64 SIMD lanes.

With the Gram matrix G = HᴴH / σ², the posterior covariance is P = (G + diag(prior))⁻¹ = Wᴴ D⁻¹ W, where W is unit lower
triangular, D is diagonal, and `prior` holds the prior precisions (inverse variances). Linear equalisers, interference
cancellation and expectation propagation differ only in the priors that they choose.
"""

from typing import Any, NamedTuple

import numpy as np

from mimodb.simd import LaneArray, abs2, allocating, apart, conj, dot, inline, maximum, scratch

# Prior precisions are at least _RIDGE · G[k, k] + _TINY, so that singular channels stay invertible.
_RIDGE = 1e-13
_TINY = 1e-100
_FIRST_GROUPED_ROW = 4  # From this row on, `factorise` works on three rows at a time.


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


@apart
def _start_three_rows(posterior: Posterior, gram: LaneArray, first: int) -> None:
    """Remove from the rows `first` to `first + 2` of W what the earlier rows explain.

    Each entry of an earlier row is read once for all three, which matters when W no longer fits the first cache level.
    What remains unexplained of their diagonal entries is left in `posterior.precision`.
    """
    _, unexplained, _, whitener, inverse_pivot = posterior
    for j in range(first):
        a, b, c = gram[first, j], gram[first + 1, j], gram[first + 2, j]
        for k in range(j):
            entry = conj(whitener[j, k])
            a, b, c = a + gram[first, k] * entry, b + gram[first + 1, k] * entry, c + gram[first + 2, k] * entry
        whitener[first, j], whitener[first + 1, j], whitener[first + 2, j] = a, b, c
    for i in range(first, first + 3):
        rest = dot(gram[i, i], 1.0)
        for j in range(first):
            overlap = whitener[i, j]
            whitener[i, j] = weight = overlap * -inverse_pivot[j]
            rest += dot(overlap, weight)
        unexplained[i] = rest
    for k in range(first - 1):
        a, b, c = whitener[first, k], whitener[first + 1, k], whitener[first + 2, k]
        for j in range(k + 1, first):
            entry = whitener[j, k]
            a += whitener[first, j] * entry
            b += whitener[first + 1, j] * entry
            c += whitener[first + 2, j] * entry
        whitener[first, k], whitener[first + 1, k], whitener[first + 2, k] = a, b, c


@inline
def factorise(posterior: Posterior, gram: LaneArray) -> None:
    """Compute W, D and the posterior precisions, by extending the inverse one layer at a time.

    Prior precisions that are below their lower limit are raised to it, in place.
    """
    prior, precision, _, whitener, inverse_pivot = posterior
    size = gram.shape[0]
    removed = 0  # the number of earlier rows that have been removed from row i already
    for i in range(size):
        if i >= _FIRST_GROUPED_ROW and (size - i) % 3 == 0:
            _start_three_rows(posterior, gram, i)
            removed = i
        diagonal = dot(gram[i, i], 1.0)  # the real part, of real or complex lanes
        prior[i] = maximum(prior[i], _RIDGE * diagonal + _TINY)
        unexplained = precision[i] if removed else diagonal
        for j in range(removed, i):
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
def solve(posterior: Posterior, right_side: LaneArray) -> None:
    """Set `posterior.mean` to P · right_side. `factorise` must have been called before."""
    _, _, mean, whitener, inverse_pivot = posterior
    for i in range(right_side.shape[0]):
        white = right_side[i]
        for k in range(i):
            white += whitener[i, k] * right_side[k]
        mean[i] = white = white * inverse_pivot[i]
        for k in range(i):
            mean[k] += conj(whitener[i, k]) * white
