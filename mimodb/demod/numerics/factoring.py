"""MAP LLRs for any constellation on three or more layers, without an exponential for each candidate vector.

The module `halves` defines the table d[a, b] of metrics. The probability mass e^−d[a, b] is a product of one factor for
the head a, one for the tail b, and one for each symbol of a given b.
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

_MAX_GAIN = 500.0  # Above this mean gain, most samples are out of range, so the channel is not tried.


@inline
def _add_column(
    factors: LaneArray, start: int, size: int, outer: LaneArray, heads: LaneArray, rows: LaneArray
) -> Lanes:
    """Add one column's masses to `rows`, without the factors `heads`, and return the column's sum with them.

    The column's factors for the head's symbols begin at factors[start], layer by layer. On entry, outer[0] is the
    factor of the column's tail.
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
    """Write the LLRs to `out` and the log-evidence to `evidence`, which the caller must have filled with NaN."""
    real = evidence.dtype
    size = len(points)
    count, split = head_symbols.shape
    width = len(tail_symbols)
    likelihood = new_likelihood(h)
    head_bits = split * label_bits(points)
    head, tail = new_half(head_symbols, 0, real), new_half(tail_symbols, split, real)
    coupling = scratch((width, split), points.dtype)
    coupling_terms = scratch(size, real)
    factors = scratch(width * split * size, np.float64)
    outer = scratch(count // size, np.float64)
    heads = scratch(count, np.float64)
    rows = scratch(count, np.float64)
    columns = scratch(width, np.float64)
    llrs = scratch(out.shape[2], np.float64)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        is_tried = mean_gain(likelihood) < _MAX_GAIN
        if not lane_bits(is_tried):
            continue
        load_energies(head, likelihood)
        load_energies(tail, likelihood)
        load_coupling(tail, likelihood, coupling)
        for b in range(width):
            for k in range(split):
                for s in range(size):
                    coupling_terms[s] = dot(coupling[b, k], points[s])
                tail.energy[b] += exponentiate(coupling_terms, factors, (b * split + k) * size)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            load_metrics(head, likelihood, 0, None)
            load_metrics(tail, likelihood, 0, None)
            shift = exponentiate(head.metric, heads, 0) + exponentiate(tail.metric, columns, 0)
            for a in range(count):
                rows[a] = 0.0
            for b in range(width):
                outer[0] = columns[b]
                columns[b] = _add_column(factors, b * split * size, size, outer, heads, rows)
            for a in range(count):
                rows[a] *= heads[a]
            least = minimum(
                masses_to_llrs(rows, head_bits, llrs, 0),
                masses_to_llrs(columns, out.shape[2] - head_bits, llrs, head_bits),
            )
            store_llrs(llrs, out, first, vector)
            total = log(rows[0]) - cast(shift, rows)
            store_evidence(where(is_tried & (least > LEAST_MASS), total, np.nan), likelihood, evidence, first, vector)


def factored(observation: Observation) -> Outcome:
    """Return MAP LLRs from float32 metrics and float64 products."""
    alphabet = observation.constellation
    outcome = new_outcome(observation, np.float32)
    outcome.evidence.fill(np.nan)
    symbols = *candidates(alphabet, observation.setup.tx, np.complex64), alphabet.points.astype(np.complex64)
    _multiply(*observation.arrays[:3], *symbols, *outcome)
    return outcome
