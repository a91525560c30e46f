"""MAP and max-log LLRs from the metrics of all 2^R0 candidates.

The layers are split into a head a and a tail b, so that the metrics form a table

    d[a, b] = d_head[a] + d_tail[b] + 2 Re(aᴴ G_ab b).

It is walked at two additions a candidate and never stored: the head's bits need only its row margins, and the
tail's bits only its column margins.
"""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.demap import decay, fold, label_bits, store_llrs
from mimodb.demod.numerics.likelihood import Likelihood, load_channels, load_vector, mean_gain, new_likelihood
from mimodb.demod.numerics.priors import add_costs, add_prior, load_prior, new_prior
from mimodb.phy.constellation import Constellation
from mimodb.simd import LANES, LaneArray, cast, dot, full, inline, kernel, log, minimum, scatter, scratch

# A float32 table's LLRs are off by about 3e-7 of the mean gain. Samples with more gain than this use float64.
_FLOAT32_GAIN = 1e4


class _Half(NamedTuple):
    """The candidates of the head or of the tail."""

    symbols: np.ndarray  # (candidates, layers)
    start: int  # the first layer
    energy: LaneArray  # xᴴ G x, per channel
    metric: LaneArray  # xᴴ G x − 2 Re(xᴴ z), per vector
    margin: LaneArray  # d, combined over the other half
    mass: LaneArray  # Σ e^(margin − d), for MAP


@inline
def _new_half(symbols: np.ndarray, start: int, real: Any) -> _Half:
    size = len(symbols)
    energy, metric, margin = scratch(size, real), scratch(size, real), scratch(size, real)
    return _Half(symbols, start, energy, metric, margin, scratch(size, np.float32))


@inline
def _load_energies(half: _Half, model: Likelihood) -> None:
    count, layers = half.symbols.shape
    for i in range(count):
        half.energy[i] = 0.0
    for k in range(layers):
        for j in range(k + 1):
            entry = cast(model.gram[half.start + k, half.start + j], half.energy) * (1 if j == k else 2)
            for i in range(count):
                half.energy[i] += dot(entry, half.symbols[i, k] * np.conj(half.symbols[i, j]))


@inline
def _load_coupling(tail: _Half, model: Likelihood, coupling: LaneArray) -> None:
    """coupling[b, k] = 2 [G_ab b]ₖ."""
    count, layers = tail.symbols.shape
    for k in range(tail.start):
        for b in range(count):
            coupling[b, k] = 0.0
        for j in range(layers):
            entry = cast(model.gram[k, tail.start + j], coupling) * 2
            for b in range(count):
                coupling[b, k] += entry * tail.symbols[b, j]


@inline
def _load_metrics(half: _Half, model: Likelihood, bits: int, prior: LaneArray | None) -> None:
    count, layers = half.symbols.shape
    for i in range(count):
        half.metric[i], half.margin[i], half.mass[i] = half.energy[i], np.inf, 0.0
    for k in range(layers):
        matched = cast(model.matched[half.start + k], half.metric) * 2
        for i in range(count):
            half.metric[i] -= dot(matched, half.symbols[i, k])
    add_costs(half.metric, layers * bits, prior, half.start * bits)


@inline
def _load_column(
    tail: _Half, b: int, coupling: LaneArray, points: np.ndarray, outer: LaneArray, inner: LaneArray
) -> None:
    """Make d[a, b] − d_head[a] equal outer[i] + inner[s], where s is a's last symbol and i the others."""
    size, last = len(points), tail.start - 1
    outer[0], filled = tail.metric[b], 1
    for k in range(last + 1):
        for s in range(size):
            inner[s] = dot(coupling[b, k], points[s])
        if k < last:
            for i in range(filled - 1, -1, -1):
                base = outer[i]
                for s in range(size):
                    outer[i * size + s] = base + inner[s]
            filled *= size


@inline
def _find_minima(head: _Half, tail: _Half, b: int, outer: LaneArray, inner: LaneArray) -> None:
    size, least = inner.shape[0], full(np.inf, outer)
    for i in range(outer.shape[0]):
        base = outer[i]
        for s in range(size):
            metric = head.metric[i * size + s] + base + inner[s]
            head.margin[i * size + s] = minimum(metric, head.margin[i * size + s])
            least = minimum(least, metric)
    tail.margin[b] = least


@inline
def _add_masses(head: _Half, tail: _Half, b: int, outer: LaneArray, inner: LaneArray) -> None:
    """Every row and column is measured from its own minimum, so no LLR is too large to be exact."""
    size, mass = inner.shape[0], full(0.0, np.float32)
    for i in range(outer.shape[0]):
        base = outer[i]
        for s in range(size):
            metric = head.metric[i * size + s] + base + inner[s]
            head.mass[i * size + s] += decay(metric - head.margin[i * size + s])
            mass += decay(metric - tail.margin[b])
    tail.mass[b] = mass


@inline
def _demap(half: _Half, bits: int, exact: bool, llrs: LaneArray) -> None:
    count, layers = half.symbols.shape
    if exact:
        for i in range(count):
            half.margin[i] -= cast(log(half.mass[i]), half.margin)
    fold(half.margin, layers * bits, exact, llrs, half.start * bits)


@kernel
def _enumerate(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    head_symbols: np.ndarray,
    tail_symbols: np.ndarray,
    points: np.ndarray,
    exact: bool,
    priors: np.ndarray | None,
    out: np.ndarray,
    evidence: np.ndarray,
    gains: np.ndarray,
) -> None:
    """The table has the precision of `points` and `evidence`."""
    real, bits, split = evidence.dtype, label_bits(points), head_symbols.shape[1]
    model = new_likelihood(h)
    head, tail = _new_half(head_symbols, 0, real), _new_half(tail_symbols, split, real)
    coupling = scratch((len(tail_symbols), split), points.dtype)
    outer, inner = scratch(len(head_symbols) >> bits, real), scratch(len(points), real)
    llrs, prior = scratch(out.shape[2], real), new_prior(priors)
    for first in range(0, len(h), LANES):
        load_channels(model, h, noise_var, first)
        scatter(gains, first, mean_gain(model))
        _load_energies(head, model)
        _load_energies(tail, model)
        _load_coupling(tail, model, coupling)
        for vector in range(y.shape[1]):
            load_vector(model, y, first, vector)
            load_prior(prior, priors, first, vector)
            _load_metrics(head, model, bits, prior)
            _load_metrics(tail, model, bits, prior)
            for sweep in range(1 + exact):
                for b in range(len(tail_symbols)):
                    _load_column(tail, b, coupling, points, outer, inner)
                    if sweep == 0:
                        _find_minima(head, tail, b, outer, inner)
                    else:
                        _add_masses(head, tail, b, outer, inner)
            _demap(head, bits, exact, llrs)
            _demap(tail, bits, exact, llrs)
            add_prior(llrs, prior, -1.0)
            store_llrs(llrs, out, first, vector)
            scatter(evidence, (first, vector), -head.margin[0])


@cache
def _candidates(constellation: Constellation, layers: int, dtype: type) -> np.ndarray:
    return np.array(list(product(constellation.points, repeat=layers)), dtype)


def _run(
    seen: Observation, exact: bool, real: type, dtype: type, prior: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    tx, alphabet = seen.setup.tx, seen.constellation
    halves = _candidates(alphabet, (tx + 1) // 2, dtype), _candidates(alphabet, tx // 2, dtype)
    llrs, gains = seen.empty_llrs(), np.empty(len(seen.h))
    evidence: np.ndarray = np.empty(seen.y.shape[:2], real)
    _enumerate(*seen.arrays[:3], *halves, alphabet.points.astype(dtype), exact, prior, llrs, evidence, gains)
    return llrs, evidence, gains


def enumerated_llrs(seen: Observation, exact: bool, prior: np.ndarray | None = None) -> np.ndarray:
    """MAP LLRs if `exact`, else max-log, shape (n, vectors, R0). With a `prior`, they are extrinsic."""
    if prior is not None:
        return _run(seen, exact, np.float64, np.complex128, prior)[0]
    llrs, evidence, gains = _run(seen, exact, np.float32, np.complex64)
    loud = np.flatnonzero((gains > _FLOAT32_GAIN) | ~np.isfinite(evidence).all(axis=1))
    if loud.size:
        llrs[loud] = _run(seen.subset(loud), exact, np.float64, np.complex128)[0]
    return llrs


def log_evidence(seen: Observation) -> np.ndarray:
    """log Σₓ exp((‖y‖² − ‖y − Hx‖²) / σ²), shape (n, vectors)."""
    return _run(seen, True, np.float64, np.complex128)[1]
