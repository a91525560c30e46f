"""MAP and max-log LLRs for any constellation. The table of metrics is walked at two additions a candidate."""

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.demap import decay, fold, label_bits, store_llrs
from mimodb.demod.numerics.halves import Half, candidates, load_coupling, load_energies, load_metrics, new_half
from mimodb.demod.numerics.likelihood import load_channels, load_vector, new_likelihood
from mimodb.demod.numerics.outcome import COMPLEX, Outcome, new_outcome, store_evidence
from mimodb.demod.numerics.priors import add_prior, load_prior, new_prior
from mimodb.simd import LANES, LaneArray, cast, dot, full, inline, kernel, log, minimum, scratch


@inline
def _load_column(
    tail: Half, b: int, coupling: LaneArray, points: np.ndarray, outer: LaneArray, inner: LaneArray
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
def _find_minima(head: Half, tail: Half, b: int, outer: LaneArray, inner: LaneArray) -> None:
    size, least = inner.shape[0], full(np.inf, outer)
    for i in range(outer.shape[0]):
        base = outer[i]
        for s in range(size):
            metric = head.metric[i * size + s] + base + inner[s]
            head.margin[i * size + s] = minimum(metric, head.margin[i * size + s])
            least = minimum(least, metric)
    tail.margin[b] = least


@inline
def _add_masses(head: Half, tail: Half, b: int, outer: LaneArray, inner: LaneArray) -> None:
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
def _demap(half: Half, bits: int, exact: bool, llrs: LaneArray) -> None:
    count, layers = half.symbols.shape
    if exact:
        for i in range(count):
            half.margin[i] -= cast(log(half.mass[i]), half.margin)
    fold(half.margin, layers * bits, exact, llrs, half.start * bits, 1)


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
) -> None:
    """The table has the precision of `points` and `evidence`."""
    real, bits, split = evidence.dtype, label_bits(points), head_symbols.shape[1]
    model = new_likelihood(h)
    head, tail = new_half(head_symbols, 0, real), new_half(tail_symbols, split, real)
    coupling = scratch((len(tail_symbols), split), points.dtype)
    outer, inner = scratch(len(head_symbols) >> bits, real), scratch(len(points), real)
    llrs, prior = scratch(out.shape[2], real), new_prior(priors)
    for first in range(0, len(h), LANES):
        load_channels(model, h, noise_var, first)
        load_energies(head, model)
        load_energies(tail, model)
        load_coupling(tail, model, coupling)
        for vector in range(y.shape[1]):
            load_vector(model, y, first, vector)
            load_prior(prior, priors, first, vector)
            load_metrics(head, model, bits, prior)
            load_metrics(tail, model, bits, prior)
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
            store_evidence(-head.margin[0], model, evidence, first, vector)


def enumerated(seen: Observation, exact: bool, real: type, prior: np.ndarray | None = None) -> Outcome:
    """With a `prior`, the LLRs are extrinsic."""
    alphabet, outcome = seen.constellation, new_outcome(seen, real)
    symbols = *candidates(alphabet, seen.setup.tx, COMPLEX[real]), alphabet.points.astype(COMPLEX[real])
    _enumerate(*seen.arrays[:3], *symbols, exact, prior, *outcome)
    return outcome
