"""MAP and max-log LLRs of a burst, from a table of couplings that is small enough to keep for each channel.

For MAP, e^−d[a, b] is then a product of three factors, and the margins need no exponential for each candidate.
"""

from typing import Any, NamedTuple

import numpy as np

from mimodb.demod.numerics.demap import fold
from mimodb.demod.numerics.halves import Half, candidates, load_coupling, load_energies, new_half
from mimodb.demod.numerics.likelihood import load_channels, new_likelihood
from mimodb.demod.numerics.masses import LEAST_MASS, exponentiate, fold_masses
from mimodb.demod.numerics.outcome import is_too_strong
from mimodb.demod.static_channels import BatchLlrs, StaticChannelBatch, filtered, spread, store_rows
from mimodb.simd import (
    LANES,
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
    minimum,
    scatter,
    scratch,
)

MAX_BITS = 8


class _Side(NamedTuple):
    """A half's arrays whose lanes are vectors. A term is a metric or, for MAP, a mass."""

    half: Half
    energies: np.ndarray  # (LANES, candidates), a row for each loaded channel
    terms: LaneArray
    margins: LaneArray


@allocating
def _new_side(symbols: np.ndarray, start: int, real: Any) -> _Side:
    size = len(symbols)
    energies = np.empty((LANES, size), np.float32)
    return _Side(new_half(symbols, start, np.float32), energies, scratch(size, real), scratch(size, real))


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
    in_range: np.ndarray,
) -> None:
    """The work space `tables` has the precision of the terms, and a row for each loaded channel."""
    (count, rx, tx), vectors, split = h.shape, y.shape[2], head_symbols.shape[1]
    rows, model, head_bits = len(head_symbols), new_likelihood(h), out.shape[1] // tx * split
    tail_bits = out.shape[1] - head_bits
    head, tail = _new_side(head_symbols, 0, tables.dtype), _new_side(tail_symbols, split, tables.dtype)
    coupling, entries = scratch((len(tail_symbols), split), head_symbols.dtype), scratch(tables.shape[1], tables.dtype)
    filters, llrs = np.empty((LANES, tx, rx), np.complex64), scratch(out.shape[1], tables.dtype)
    for first in range(0, count, LANES):
        load_channels(model, h, noise_var, first)
        for side in (head, tail):
            load_energies(side.half, model)
            spread(side.half.energy, side.energies)
        load_coupling(tail.half, model, coupling)
        _load_entries(head.half, coupling, entries)
        if exact is not None:
            exponentiate(entries, entries, 0)
        spread(entries, tables)
        for k in range(tx):
            for r in range(rx):
                scatter(filters, (0, k, r), conj(model.h[r, k]) * (model.snr[0] * 2.0))
        too_strong = lane_bits(is_too_strong(model, y))
        for lane in range(min(LANES, count - first)):
            n, table = first + lane, tables[lane]
            in_range[n] = not too_strong >> lane & 1
            for vector in range(0, vectors, LANES):
                if not in_range[n]:
                    break
                start = n * 2 * rx * vectors + vector
                if exact is None:
                    _load_metrics(head, lane, filters, y, start, head.terms)
                    _load_metrics(tail, lane, filters, y, start, tail.terms)
                else:
                    for side in (head, tail):
                        _load_metrics(side, lane, filters, y, start, side.half.metric)
                        exponentiate(side.half.metric, side.terms, 0)
                _find_margins(head, tail, table, 1, rows, exact)
                _find_margins(tail, head, table, rows, 1, exact)
                if exact is None:
                    fold(head.margins, head_bits, False, llrs, 0, 1)
                    fold(tail.margins, tail_bits, False, llrs, head_bits, 1)
                else:
                    least = fold_masses(head.margins, head_bits, llrs, 0)
                    least = minimum(least, fold_masses(tail.margins, tail_bits, llrs, head_bits))
                    in_range[n] = not lane_bits(least < LEAST_MASS)
                store_rows(llrs, out, n, vector)


def tabulated(batch: StaticChannelBatch, exact: bool) -> BatchLlrs:
    """A channel is given up at its first vector that is out of range."""
    y, h, noise_var, alphabet = batch
    head, tail = candidates(alphabet, h.shape[2], np.complex64)
    tables = np.empty((LANES, len(head) * len(tail)), np.float64 if exact else np.float32)
    found = BatchLlrs(batch.empty_llrs(), np.empty(len(h), bool))
    _tabulate(y, h, noise_var, head, tail, exact or None, tables, *found)
    return found
