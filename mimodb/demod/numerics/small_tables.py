"""MAP and max-log LLRs log P(1)/P(0) for many vectors per channel, from a table that is computed once per channel.

A candidate vector is split into the symbols a of its first layers, the head, and those b of the others, the tail. Its
metric, ‖y − Hx‖² / σ² up to a constant, is d[a, b] = d_head[a] + d_tail[b] + 2 Re(aᴴ G_ab b), where G_ab is a part of
HᴴH / σ² (see the module `halves`). The last term, the coupling term, does not depend on y. With at most MAX_BITS bits
per vector, all coupling terms fit into a small table. For MAP, e^−d[a, b] is then a product of three factors, so no
candidate needs an exponential.

The tables are built for LANES channels at a time, one in each SIMD lane. Each of these loaded channels is then
demodulated in turn, with its vectors in the lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from mimodb.demod.numerics.demap import metrics_to_llrs
from mimodb.demod.numerics.halves import Half, candidates, load_coupling, load_energies, new_half
from mimodb.demod.numerics.likelihood import load_channels, new_likelihood
from mimodb.demod.numerics.masses import LEAST_MASS, exponentiate, masses_to_llrs
from mimodb.demod.numerics.outcome import exceeds_precision
from mimodb.demod.static_channels import BatchLlrs, StaticChannelBatch, filtered, scatter_rows, store_rows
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
    """The head or the tail, with work arrays whose lanes are vectors. A term is a metric or, for MAP, e^−metric."""

    half: Half
    energies: np.ndarray  # (LANES, candidates), a row for each loaded channel
    terms: LaneArray  # the term of each candidate of this side alone
    marginals: LaneArray  # for each candidate, the least metric or the sum of e^−metric over the other side


@allocating
def _new_side(symbols: np.ndarray, start: int, real: Any) -> _Side:
    size = len(symbols)
    energies = np.empty((LANES, size), np.float32)
    return _Side(new_half(symbols, start, np.float32), energies, scratch(size, real), scratch(size, real))


@inline
def _load_entries(head: Half, coupling: LaneArray, entries: LaneArray) -> None:
    """Set `entries` to the coupling terms 2 Re(aᴴ G_ab b), column by column."""
    rows, layers = head.symbols.shape
    for b in range(coupling.shape[0]):
        for a in range(rows):
            entry = dot(coupling[b, 0], head.symbols[a, 0])
            for k in range(1, layers):
                entry += dot(coupling[b, k], head.symbols[a, k])
            entries[b * rows + a] = entry


@inline
def _load_metrics(side: _Side, lane: int, filters: np.ndarray, y: np.ndarray, start: int, metrics: LaneArray) -> None:
    """Compute one half's metrics for the loaded channel `lane` and the LANES vectors at the flat index `start` of y."""
    count, layers = side.half.symbols.shape
    metrics[0] = 0.0  # This is the metric of a half without layers.
    for k in range(layers):
        z = cast(filtered(filters[lane, side.half.start + k], y, start, full(0.0, filters)), metrics)
        for i in range(count):
            before = metrics[i] if k else full(side.energies[lane, i], metrics)
            symbol = side.half.symbols[i, k]
            metrics[i] = before - z.real * symbol.real - z.imag * symbol.imag


@inline
def _accumulate(total: Lanes, term: Lanes, entry: float, exact: bool | None) -> Lanes:
    """Return `total` updated with one candidate, by min-sum for max-log and by sum-product for MAP."""
    return minimum(total, term + entry) if exact is None else total + term * entry


@inline
def _find_marginals(
    side: _Side, other: _Side, table: np.ndarray, step: int, other_step: int, exact: bool | None
) -> None:
    """Compute the marginals of `side` over the `other` side. `step` and `other_step` are their strides in `table`.

    Two marginals are computed at a time, so that they share the loads of the other side's terms.
    """
    count = side.terms.shape[0]
    neutral = full(np.inf if exact is None else 0.0, side.terms)
    for i in range(0, count, 2):
        k = min(i + 1, count - 1)
        first = neutral
        second = neutral
        index = np.uint64(i * step)
        offset = np.uint64((k - i) * step)
        for j in range(other.terms.shape[0]):
            first = _accumulate(first, other.terms[j], table[index], exact)
            second = _accumulate(second, other.terms[j], table[index + offset], exact)
            index += np.uint64(other_step)
        side.marginals[i] = first + side.terms[i] if exact is None else first * side.terms[i]
        side.marginals[k] = second + side.terms[k] if exact is None else second * side.terms[k]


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
    """Write the LLRs to `out`, and to `in_range` whether each channel's LLRs are valid.

    The work space `tables` has the precision of the terms, and a row for each loaded channel.
    """
    count, rx, tx = h.shape
    vectors = y.shape[2]
    split = head_symbols.shape[1]
    rows = len(head_symbols)
    likelihood = new_likelihood(h)
    head_bits = out.shape[1] // tx * split
    tail_bits = out.shape[1] - head_bits
    head, tail = _new_side(head_symbols, 0, tables.dtype), _new_side(tail_symbols, split, tables.dtype)
    coupling = scratch((len(tail_symbols), split), head_symbols.dtype)
    entries = scratch(tables.shape[1], tables.dtype)
    filters = np.empty((LANES, tx, rx), np.complex64)  # the matched filter 2 Hᴴ / σ² of each loaded channel
    llrs = scratch(out.shape[1], tables.dtype)
    for first in range(0, count, LANES):
        load_channels(likelihood, h, noise_var, first)
        for side in (head, tail):
            load_energies(side.half, likelihood)
            scatter_rows(side.half.energy, side.energies)
        load_coupling(tail.half, likelihood, coupling)
        _load_entries(head.half, coupling, entries)
        if exact is not None:
            exponentiate(entries, entries, 0)
        scatter_rows(entries, tables)
        for k in range(tx):
            for r in range(rx):
                scatter(filters, (0, k, r), conj(likelihood.h[r, k]) * (likelihood.snr[0] * 2.0))
        imprecise = lane_bits(exceeds_precision(likelihood, y))
        for lane in range(min(LANES, count - first)):
            n = first + lane
            table = tables[lane]
            in_range[n] = not imprecise >> lane & 1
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
                _find_marginals(head, tail, table, 1, rows, exact)
                _find_marginals(tail, head, table, rows, 1, exact)
                if exact is None:
                    metrics_to_llrs(head.marginals, head_bits, False, llrs, 0, 1)
                    metrics_to_llrs(tail.marginals, tail_bits, False, llrs, head_bits, 1)
                else:
                    least = masses_to_llrs(head.marginals, head_bits, llrs, 0)
                    least = minimum(least, masses_to_llrs(tail.marginals, tail_bits, llrs, head_bits))
                    in_range[n] = not lane_bits(least < LEAST_MASS)
                store_rows(llrs, out, n, vector)


def tabulated(batch: StaticChannelBatch, exact: bool) -> BatchLlrs:
    """Return MAP LLRs if `exact`, and max-log LLRs otherwise, together with the mask `in_range` of valid channels.

    A channel is abandoned, and its LLRs are invalid, if its SNR is too high for float32 or a sum underflows.
    """
    y, h, noise_var, alphabet = batch
    head, tail = candidates(alphabet, h.shape[2], np.complex64)
    tables = np.empty((LANES, len(head) * len(tail)), np.float64 if exact else np.float32)
    result = BatchLlrs(batch.empty_llrs(), np.empty(len(h), bool))
    _tabulate(y, h, noise_var, head, tail, exact or None, tables, *result)
    return result
