"""MAP and max-log LLRs of a burst, from a table of couplings that is small enough to keep for each channel.

For MAP, e^−d[a, b] is then a product of three factors, and the margins need no exponential for each candidate.
"""

from typing import Any, NamedTuple

import numpy as np

from mimodb.demod.burst import Burst, filtered, spread, store_rows
from mimodb.demod.numerics.demap import fold
from mimodb.demod.numerics.halves import Half, candidates, load_coupling, load_energies, new_half
from mimodb.demod.numerics.likelihood import load_channels, new_likelihood
from mimodb.demod.numerics.outcome import COMPLEX, Outcome, is_too_strong
from mimodb.simd import (
    LANES,
    WIDE_FLOOR,
    LaneArray,
    Lanes,
    allocating,
    cast,
    conj,
    dot,
    full,
    inline,
    kernel,
    lane_bits,
    log,
    log_ratio,
    minimum,
    scatter,
    scratch,
    store,
    wide_exp,
)

MAX_BITS = 8
_LEAST_MASS = np.exp(WIDE_FLOOR + 30)  # below it, the factors that stopped falling could count


class _Side(NamedTuple):
    """A half's arrays whose lanes are vectors. A term is a metric or, for MAP, a mass."""

    half: Half
    energies: np.ndarray  # (LANES, candidates), a row for each loaded channel
    terms: LaneArray
    margins: LaneArray


@allocating
def _new_side(symbols: np.ndarray, start: int, real: Any, wide: Any) -> _Side:
    size = len(symbols)
    energies = np.empty((LANES, size), real)
    return _Side(new_half(symbols, start, real), energies, scratch(size, wide), scratch(size, wide))


@inline
def _load_entries(head: Half, coupling: LaneArray, entries: LaneArray) -> None:
    """2 Re(aᴴ G_ab b), column by column."""
    rows, layers = head.symbols.shape
    for b in range(coupling.shape[0]):
        for a in range(rows):
            entry = dot(coupling[b, 0], head.symbols[a, 0])
            for k in range(1, layers):
                entry += dot(coupling[b, k], head.symbols[a, k])
            entries[b * rows + a] = entry


@inline
def _exponentiate(metrics: LaneArray, masses: LaneArray) -> Lanes:
    """e^(least − metric) for each. Returns the least."""
    least = metrics[0]
    for i in range(metrics.shape[0]):
        least = minimum(least, metrics[i])
    for i in range(metrics.shape[0]):
        masses[i] = wide_exp(least - metrics[i])
    return least


@inline
def _load_metrics(side: _Side, lane: int, filters: np.ndarray, y: np.ndarray, start: int, metrics: LaneArray) -> None:
    count, layers = side.half.symbols.shape
    metrics[0] = 0.0  # of an empty half
    for k in range(layers):
        z = cast(filtered(filters[lane, side.half.start + k], y, start, full(0.0, filters)), metrics)
        for i in range(count):
            before, symbol = metrics[i] if k else full(side.energies[lane, i], metrics), side.half.symbols[i, k]
            metrics[i] = before - z.real * symbol.real - z.imag * symbol.imag


@inline
def _gathered(total: Lanes, term: Lanes, entry: float, exact: bool | None) -> Lanes:
    return minimum(total, term + entry) if exact is None else total + term * entry


@inline
def _find_margins(own: _Side, other: _Side, table: np.ndarray, step: int, other_step: int, exact: bool | None) -> None:
    """Two at a time, which share the loads of the other side's terms."""
    count, nothing = own.terms.shape[0], full(np.inf if exact is None else 0.0, own.terms)
    for i in range(0, count, 2):
        k = min(i + 1, count - 1)
        first, second, place, apart = nothing, nothing, np.uint64(i * step), np.uint64((k - i) * step)
        for j in range(other.terms.shape[0]):
            first = _gathered(first, other.terms[j], table[place], exact)
            second = _gathered(second, other.terms[j], table[place + apart], exact)
            place += np.uint64(other_step)
        own.margins[i] = first + own.terms[i] if exact is None else first * own.terms[i]
        own.margins[k] = second + own.terms[k] if exact is None else second * own.terms[k]


@inline
def _fold_masses(side: _Side, bits: int, llrs: LaneArray) -> Lanes:
    """As `fold` does for metrics. Returns the least mass that a value of a bit has."""
    masses, width, least = side.margins, side.half.symbols.shape[1] * bits, full(np.inf, llrs)
    for bit in range(width):
        count, zero, one = 1 << (width - 1 - bit), full(0.0, llrs), full(0.0, llrs)
        for i in range(count):
            zero, one = zero + masses[i], one + masses[count + i]
            masses[i] += masses[count + i]
        llrs[side.half.start * bits + bit], least = log_ratio(one, zero), minimum(least, minimum(zero, one))
    return least


@kernel
def _tabulate(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    head_symbols: np.ndarray,
    tail_symbols: np.ndarray,
    exact: bool | None,
    tables: np.ndarray,
    out: np.ndarray,
    evidence: np.ndarray,
) -> None:
    """Metrics have the precision of `y`. The work space `tables` has that of the terms, and a row for each lane."""
    (count, rx, tx), vectors, split = h.shape, y.shape[2], head_symbols.shape[1]
    rows, bits, model = len(head_symbols), out.shape[1] // tx, new_likelihood(h)
    head, tail = (
        _new_side(head_symbols, 0, y.dtype, tables.dtype),
        _new_side(tail_symbols, split, y.dtype, tables.dtype),
    )
    coupling, entries = scratch((len(tail_symbols), split), head_symbols.dtype), scratch(tables.shape[1], tables.dtype)
    filters, shifts = np.empty((LANES, tx, rx), head_symbols.dtype), np.empty(LANES, y.dtype)
    llrs = scratch(out.shape[1], tables.dtype)
    for first in range(0, count, LANES):
        load_channels(model, h, noise_var, first)
        for side in (head, tail):
            load_energies(side.half, model)
            spread(side.half.energy, side.energies)
        load_coupling(tail.half, model, coupling)
        _load_entries(head.half, coupling, entries)
        if exact is not None:
            scatter(shifts, 0, _exponentiate(entries, entries))
        spread(entries, tables)
        for k in range(tx):
            for r in range(rx):
                scatter(filters, (0, k, r), conj(model.h[r, k]) * (model.snr[0] * 2.0))
        too_strong = lane_bits(is_too_strong(model, evidence))
        for lane in range(min(LANES, count - first)):
            n, table = first + lane, tables[lane]
            for vector in range(0, 0 if too_strong >> lane & 1 else vectors, LANES):
                start = n * 2 * rx * vectors + vector
                if exact is None:
                    _load_metrics(head, lane, filters, y, start, head.terms)
                    _load_metrics(tail, lane, filters, y, start, tail.terms)
                else:
                    _load_metrics(head, lane, filters, y, start, head.half.metric)
                    _load_metrics(tail, lane, filters, y, start, tail.half.metric)
                    shift = _exponentiate(head.half.metric, head.terms) + _exponentiate(tail.half.metric, tail.terms)
                _find_margins(head, tail, table, 1, rows, exact)
                _find_margins(tail, head, table, rows, 1, exact)
                if exact is None:
                    fold(head.margins, split * bits, False, llrs, 0, 1)
                    fold(tail.margins, (tx - split) * bits, False, llrs, split * bits, 1)
                    total = cast(-head.margins[0], evidence)
                else:
                    if lane_bits(minimum(_fold_masses(head, bits, llrs), _fold_masses(tail, bits, llrs)) < _LEAST_MASS):
                        break
                    total = cast(log(head.margins[0]), evidence) - shift - shifts[lane]
                store(evidence, n * vectors + vector, total)
                store_rows(llrs, out, n, vector)


def tabulated(burst: Burst, exact: bool) -> Outcome:
    """With LLRs of the shape (n, R0, vectors). A channel is given up at its first vector that is out of range."""
    y, h, noise_var, alphabet = burst
    halves = candidates(alphabet, h.shape[2], COMPLEX[y.dtype.type])
    tables = np.empty((LANES, len(halves[0]) * len(halves[1])), np.float64 if exact else y.dtype)
    outcome = Outcome(burst.empty_llrs(), np.full((len(h), y.shape[2]), np.nan, y.dtype))
    _tabulate(y, h, noise_var, *halves, exact or None, tables, *outcome)
    return outcome
