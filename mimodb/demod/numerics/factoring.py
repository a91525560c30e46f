"""MAP LLRs for any constellation on three layers or more, without an exponential for each candidate.

The mass of an entry d[a, b] is one factor for the head a, one for the tail b, and one for each symbol of a given b.
"""

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.demap import label_bits, store_llrs
from mimodb.demod.numerics.halves import candidates, load_coupling, load_energies, load_metrics, new_half
from mimodb.demod.numerics.likelihood import load_channels, load_vector, mean_gain, new_likelihood
from mimodb.demod.numerics.masses import LEAST_MASS, exponentiate, fold_masses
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

_HOPELESS_GAIN = 500.0  # beyond which most samples are out of range


@inline
def _add_column(
    factors: LaneArray, start: int, size: int, outer: LaneArray, heads: LaneArray, rows: LaneArray
) -> Lanes:
    """Add one column's entries to the `rows`, but for the heads' own factors, and return their sum.

    Its `factors` begin at `start`, layer by layer, and `outer` with its own.
    """
    filled, total = 1, full(0.0, outer)
    while filled < outer.shape[0]:
        for i in range(filled - 1, -1, -1):
            base = outer[i]
            for s in range(size):
                outer[i * size + s] = base * factors[start + s]
        filled, start = filled * size, start + size
    for i in range(filled):
        base, mass = outer[i], full(0.0, outer)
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
    real, size, (count, split), width = evidence.dtype, len(points), head_symbols.shape, len(tail_symbols)
    model, head_bits = new_likelihood(h), split * label_bits(points)
    head, tail = new_half(head_symbols, 0, real), new_half(tail_symbols, split, real)
    coupling, shares = scratch((width, split), points.dtype), scratch(size, real)
    factors, outer = scratch(width * split * size, np.float64), scratch(count // size, np.float64)
    heads, rows, columns = scratch(count, np.float64), scratch(count, np.float64), scratch(width, np.float64)
    llrs = scratch(out.shape[2], np.float64)
    for first in range(0, len(h), LANES):
        load_channels(model, h, noise_var, first)
        is_tried = mean_gain(model) < _HOPELESS_GAIN
        if not lane_bits(is_tried):
            continue
        load_energies(head, model)
        load_energies(tail, model)
        load_coupling(tail, model, coupling)
        for b in range(width):
            for k in range(split):
                for s in range(size):
                    shares[s] = dot(coupling[b, k], points[s])
                tail.energy[b] += exponentiate(shares, factors, (b * split + k) * size)
        for vector in range(y.shape[1]):
            load_vector(model, y, first, vector)
            load_metrics(head, model, 0, None)
            load_metrics(tail, model, 0, None)
            shift = exponentiate(head.metric, heads, 0) + exponentiate(tail.metric, columns, 0)
            for a in range(count):
                rows[a] = 0.0
            for b in range(width):
                outer[0] = columns[b]
                columns[b] = _add_column(factors, b * split * size, size, outer, heads, rows)
            for a in range(count):
                rows[a] *= heads[a]
            least = minimum(
                fold_masses(rows, head_bits, llrs, 0), fold_masses(columns, out.shape[2] - head_bits, llrs, head_bits)
            )
            store_llrs(llrs, out, first, vector)
            total = log(rows[0]) - cast(shift, rows)
            store_evidence(where(is_tried & (least > LEAST_MASS), total, np.nan), model, evidence, first, vector)


def factored(seen: Observation) -> Outcome:
    alphabet, outcome = seen.constellation, new_outcome(seen, np.float32)
    outcome.evidence.fill(np.nan)
    symbols = *candidates(alphabet, seen.setup.tx, np.complex64), alphabet.points.astype(np.complex64)
    _multiply(*seen.arrays[:3], *symbols, *outcome)
    return outcome
