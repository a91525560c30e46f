"""MAP LLRs log P(1)/P(0) for any constellation on three or more layers, without an exponential for each candidate.

A candidate vector x is split into the symbols a of its first layers, the head, and those b of the others, the tail. Its
metric, ‖y − Hx‖² / σ² up to a constant, is an entry of a table with a row for each a and a column for each b:

    d[a, b] = d_head[a] + d_tail[b] + Σₖ Re(aₖ* coupling[b, k]).

So its mass e^−d[a, b], an unnormalised probability, is a product of one factor for a, one for b, and one coupling
factor for each symbol aₖ given b. Only these factors need exponentials. The row sums of the masses give the LLRs of the
head's bits, and the column sums those of the tail's. At high SNR the products underflow, and the LLRs are then marked
as invalid.
"""

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.demap import label_bits, store_llrs
from mimodb.demod.numerics.halves import candidates, load_coupling, load_energies, load_metrics, new_half
from mimodb.demod.numerics.likelihood import load_channels, load_vector, mean_gain, new_likelihood
from mimodb.demod.numerics.masses import LEAST_MASS, exponentiate, masses_to_llrs
from mimodb.demod.numerics.outcome import Outcome, new_outcome, store_evidence
from mimodb.simd import (
    LANES,
    LaneArray,
    Lanes,
    cast,
    dot,
    full,
    inline,
    kernel,
    lane_bits,
    log,
    minimum,
    scratch,
    where,
)

_MAX_GAIN = 500.0  # Above this mean gain ‖H‖² / (tx σ²), most vectors underflow, so the channel is not tried.


@inline
def _add_column(
    factors: LaneArray, start: int, size: int, outer: LaneArray, heads: LaneArray, rows: LaneArray
) -> Lanes:
    """Add the masses of one column b to the row sums `rows`, and return the column's sum.

    heads[a] is the factor of row a. It is left out of `rows`, so that the caller can apply it once for all columns. The
    column's coupling factors begin at factors[start], with `size` of them, one per point, for each layer of the head.

    On entry, outer[0] is the factor of b. The first loop multiplies it out with the coupling factors of all the head's
    layers but the last, which gives outer[i] for each joint label i of those layers. The second adds the last layer.
    """
    filled = 1
    total = full(0.0, outer)
    while filled < outer.shape[0]:
        for i in range(filled - 1, -1, -1):
            base = outer[i]
            for s in range(size):
                outer[i * size + s] = base * factors[start + s]
        filled = filled * size
        start = start + size
    for i in range(filled):
        base = outer[i]
        mass = full(0.0, outer)
        for s in range(size):
            factor = factors[start + s]
            mass += heads[i * size + s] * factor
            rows[i * size + s] += base * factor
        total += base * mass
    return total


@kernel
def _multiply(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    head_symbols: np.ndarray,
    tail_symbols: np.ndarray,
    points: np.ndarray,
    out: np.ndarray,
    evidence: np.ndarray,
) -> None:
    """Write the LLRs to `out` and log Σ e^−d to `evidence`, for LANES channels at a time, one in each SIMD lane.

    The caller must have filled `evidence` with NaN, which remains wherever the LLRs are invalid.
    """
    real = evidence.dtype
    size = len(points)
    count, split = head_symbols.shape
    width = len(tail_symbols)
    likelihood = new_likelihood(h)
    head_bits = split * label_bits(points)
    head, tail = new_half(head_symbols, 0, real), new_half(tail_symbols, split, real)
    coupling = scratch((width, split), points.dtype)
    coupling_terms = scratch(size, real)
    factors = scratch(width * split * size, np.float64)  # the coupling factors, by column, head layer and point
    outer = scratch(count // size, np.float64)  # work space for `_add_column`
    heads = scratch(count, np.float64)  # the factor of each a
    rows = scratch(count, np.float64)  # the row sums
    columns = scratch(width, np.float64)  # the factor of each b, and later the sum of its column
    llrs = scratch(out.shape[2], np.float64)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        is_tried = mean_gain(likelihood) < _MAX_GAIN
        if not lane_bits(is_tried):
            continue
        load_energies(head, likelihood)
        load_energies(tail, likelihood)
        load_coupling(tail, likelihood, coupling)
        # The coupling factors do not depend on y. They are scaled to at most 1, and d_tail[b] makes up for that.
        for b in range(width):
            for k in range(split):
                for s in range(size):
                    coupling_terms[s] = dot(coupling[b, k], points[s])
                tail.energy[b] += exponentiate(coupling_terms, factors, (b * split + k) * size)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            load_metrics(head, likelihood, 0, None)
            load_metrics(tail, likelihood, 0, None)
            # These factors are scaled to at most 1 too. That multiplies all masses by e^shift, and changes no LLR.
            shift = exponentiate(head.metric, heads, 0) + exponentiate(tail.metric, columns, 0)
            for a in range(count):
                rows[a] = 0.0
            for b in range(width):
                outer[0] = columns[b]
                columns[b] = _add_column(factors, b * split * size, size, outer, heads, rows)
            for a in range(count):
                rows[a] *= heads[a]
            # `least` is the smallest total mass of any value of any bit. The sum of all masses ends up in rows[0].
            least = minimum(
                masses_to_llrs(rows, head_bits, llrs, 0),
                masses_to_llrs(columns, out.shape[2] - head_bits, llrs, head_bits),
            )
            store_llrs(llrs, out, first, vector)
            total = log(rows[0]) - cast(shift, rows)
            store_evidence(where(is_tried & (least > LEAST_MASS), total, np.nan), likelihood, evidence, first, vector)


def factored(observation: Observation) -> Outcome:
    """Return an `Outcome` with MAP LLRs, from float32 metrics and float64 products.

    A vector's LLRs are invalid where its `evidence` is NaN, and must then come from another method.
    """
    alphabet = observation.constellation
    outcome = new_outcome(observation, np.float32)
    outcome.evidence.fill(np.nan)
    symbols = *candidates(alphabet, observation.setup.tx, np.complex64), alphabet.points.astype(np.complex64)
    _multiply(*observation.arrays[:3], *symbols, *outcome)
    return outcome
