"""MAP and max-log LLRs from a table small enough to keep, so that the vectors of one channel share its couplings.

For MAP, e^−d[a, b] is then a product of three factors, and the margins need no exponential for each candidate.
"""

from typing import Any, NamedTuple

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.demap import fold, store_llrs
from mimodb.demod.numerics.halves import Half, candidates, load_coupling, load_energies, load_metrics, new_half
from mimodb.demod.numerics.likelihood import Likelihood, load_channels, load_vector, new_likelihood
from mimodb.demod.numerics.outcome import COMPLEX, Outcome, new_outcome, store_evidence
from mimodb.simd import (
    LANES,
    WIDE_FLOOR,
    LaneArray,
    Lanes,
    allocating,
    dot,
    full,
    inline,
    kernel,
    log_ratio,
    minimum,
    scratch,
    where,
    wide_exp,
)

MAX_BITS = 8
_LEAST_MASS = np.exp(WIDE_FLOOR + 30)  # below it, the factors that stopped falling could count


class _Table(NamedTuple):
    head: Half
    tail: Half
    coupling: LaneArray
    entries: LaneArray  # 2 Re(aᴴ G_ab b), column by column


@allocating
def _new_table(head_symbols: np.ndarray, tail_symbols: np.ndarray, real: Any) -> _Table:
    (rows, split), columns = head_symbols.shape, len(tail_symbols)
    head, tail = new_half(head_symbols, 0, real), new_half(tail_symbols, split, real)
    return _Table(head, tail, scratch((columns, split), head_symbols.dtype), scratch(rows * columns, real))


@inline
def _load_table(table: _Table, model: Likelihood) -> None:
    head, tail, coupling, entries = table
    load_energies(head, model)
    load_energies(tail, model)
    load_coupling(tail, model, coupling)
    rows = len(head.symbols)
    for b in range(len(tail.symbols)):
        field = coupling[b, 0]
        for a in range(rows):
            entries[b * rows + a] = dot(field, head.symbols[a, 0])
        for k in range(1, tail.start):
            field = coupling[b, k]
            for a in range(rows):
                entries[b * rows + a] += dot(field, head.symbols[a, k])


@inline
def _exponentiate(metrics: LaneArray) -> Lanes:
    """Turn each into e^(least − metric), and return the least."""
    least = metrics[0]
    for i in range(metrics.shape[0]):
        least = minimum(least, metrics[i])
    for i in range(metrics.shape[0]):
        metrics[i] = wide_exp(least - metrics[i])
    return least


@inline
def _weigh(own: Half, other: Half, table: LaneArray, own_step: int, other_step: int) -> None:
    for i in range(len(own.symbols)):
        mass = full(0.0, table)
        for j in range(len(other.symbols)):
            mass += table[i * own_step + j * other_step] * other.metric[j]
        own.margin[i] = mass * own.metric[i]


@inline
def _fold_masses(half: Half, bits: int, llrs: LaneArray) -> Lanes:
    """As `fold` does for metrics. Returns the least mass that a value of a bit has."""
    masses, width, least = half.margin, half.symbols.shape[1] * bits, full(np.inf, llrs)
    for bit in range(width):
        count, zero, one = 1 << (width - 1 - bit), full(0.0, llrs), full(0.0, llrs)
        for i in range(count):
            zero, one = zero + masses[i], one + masses[count + i]
            masses[i] += masses[count + i]
        llrs[half.start * bits + bit], least = log_ratio(one, zero), minimum(least, minimum(zero, one))
    return least


@kernel
def _minimise(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    head_symbols: np.ndarray,
    tail_symbols: np.ndarray,
    out: np.ndarray,
    evidence: np.ndarray,
) -> None:
    model, table = new_likelihood(h), _new_table(head_symbols, tail_symbols, np.float32)
    (head, tail, _, entries), llrs = table, scratch(out.shape[2], np.float32)
    rows, bits = len(head_symbols), out.shape[2] // h.shape[2]
    for first in range(0, len(h), LANES):
        load_channels(model, h, noise_var, first)
        _load_table(table, model)
        for vector in range(y.shape[1]):
            load_vector(model, y, first, vector)
            load_metrics(head, model, bits, None)
            load_metrics(tail, model, bits, None)
            for b in range(len(tail_symbols)):
                own, least = tail.metric[b], full(np.inf, entries)
                for a in range(rows):
                    metric = entries[b * rows + a] + head.metric[a] + own
                    head.margin[a], least = minimum(metric, head.margin[a]), minimum(least, metric)
                tail.margin[b] = least
            fold(head.margin, tail.start * bits, False, llrs, 0, 1)
            fold(tail.margin, tail_symbols.shape[1] * bits, False, llrs, tail.start * bits, 1)
            store_llrs(llrs, out, first, vector)
            store_evidence(-head.margin[0], model, evidence, first, vector)


@kernel
def _sum(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    head_symbols: np.ndarray,
    tail_symbols: np.ndarray,
    out: np.ndarray,
    evidence: np.ndarray,
) -> None:
    model, table = new_likelihood(h), _new_table(head_symbols, tail_symbols, np.float64)
    (head, tail, _, entries), llrs = table, scratch(out.shape[2], np.float64)
    rows, bits = len(head_symbols), out.shape[2] // h.shape[2]
    for first in range(0, len(h), LANES):
        load_channels(model, h, noise_var, first)
        _load_table(table, model)
        least_entry = _exponentiate(entries)
        for vector in range(y.shape[1]):
            load_vector(model, y, first, vector)
            load_metrics(head, model, bits, None)
            load_metrics(tail, model, bits, None)
            shift = least_entry + _exponentiate(head.metric) + _exponentiate(tail.metric)
            _weigh(head, tail, entries, 1, rows)
            _weigh(tail, head, entries, rows, 1)
            in_range = minimum(_fold_masses(head, bits, llrs), _fold_masses(tail, bits, llrs)) > _LEAST_MASS
            store_llrs(llrs, out, first, vector)
            total = log_ratio(head.margin[0], full(1.0, entries)) - shift
            store_evidence(where(in_range, total, np.nan), model, evidence, first, vector)


def tabulated(seen: Observation, exact: bool) -> Outcome:
    """Max-log in float32, or MAP in float64, whose range it needs."""
    walk, real = (_sum, np.float64) if exact else (_minimise, np.float32)
    outcome = new_outcome(seen, real)
    walk(*seen.arrays[:3], *candidates(seen.constellation, seen.setup.tx, COMPLEX[real]), *outcome)
    return outcome
