"""MAP and max-log LLRs log P(1)/P(0) for any constellation, from the metrics of all candidate vectors.

A candidate is split into the symbols a of its first layers, the head, and those b of the others, the tail. The metrics
d[a, b] = ‖y − Hx‖² / σ² + constant then form a table with a row for each a and a column for each b (see the module
`halves`). The table is visited column by column and never stored, which costs two additions per candidate.
"""

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.demap import exp_negative, label_bits, metrics_to_llrs, store_llrs
from mimodb.demod.numerics.halves import Half, candidates, load_coupling, load_energies, load_metrics, new_half
from mimodb.demod.numerics.likelihood import load_channels, load_vector, new_likelihood
from mimodb.demod.numerics.outcome import COMPLEX, Outcome, new_outcome, store_evidence
from mimodb.demod.numerics.priors import add_prior, load_prior, new_prior
from mimodb.simd import LANES, LaneArray, cast, dot, full, inline, kernel, log, minimum, scratch


@inline
def _load_column(
    tail: Half, b: int, coupling: LaneArray, points: np.ndarray, outer: LaneArray, inner: LaneArray
) -> None:
    """Fill `outer` and `inner` so that d[a, b] − d_head[a] = outer[i] + inner[s] in column b.

    d_head[a] is the part of the metric that depends on a alone. s is the label of the last symbol of a, and i is the
    joint label of its other symbols.
    """
    size = len(points)
    last = tail.start - 1
    outer[0] = tail.metric[b]
    filled = 1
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
    """Update the minimum of every row with column b, and store the minimum of that column."""
    size = inner.shape[0]
    least = full(np.inf, outer)
    for i in range(outer.shape[0]):
        base = outer[i]
        for s in range(size):
            metric = head.metric[i * size + s] + base + inner[s]
            head.marginal[i * size + s] = minimum(metric, head.marginal[i * size + s])
            least = minimum(least, metric)
    tail.marginal[b] = least


@inline
def _add_masses(head: Half, tail: Half, b: int, outer: LaneArray, inner: LaneArray) -> None:
    """Add the terms e^(minimum − d) of column b to the sum of every row and to the sum of that column.

    Each row and column uses its own minimum, so the sums cannot underflow and even large LLRs are exact.
    """
    size = inner.shape[0]
    mass = full(0.0, np.float32)
    for i in range(outer.shape[0]):
        base = outer[i]
        for s in range(size):
            metric = head.metric[i * size + s] + base + inner[s]
            head.mass[i * size + s] += exp_negative(metric - head.marginal[i * size + s])
            mass += exp_negative(metric - tail.marginal[b])
    tail.mass[b] = mass


@inline
def _demap(half: Half, bits: int, exact: bool, llrs: LaneArray) -> None:
    """Write the LLRs of one half's bits, from its minima and, if `exact`, its sums."""
    count, layers = half.symbols.shape
    if exact:
        for i in range(count):
            half.marginal[i] -= cast(log(half.mass[i]), half.marginal)
    metrics_to_llrs(half.marginal, layers * bits, exact, llrs, half.start * bits, 1)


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
    """Write the LLRs to `out`, and the log of the summed (or largest) e^−d to `evidence`, or NaN if inaccurate.

    The metrics have the precision of `points` and `evidence`.
    """
    real = evidence.dtype
    bits = label_bits(points)
    split = head_symbols.shape[1]
    likelihood = new_likelihood(h)
    head, tail = new_half(head_symbols, 0, real), new_half(tail_symbols, split, real)
    coupling = scratch((len(tail_symbols), split), points.dtype)
    outer, inner = scratch(len(head_symbols) >> bits, real), scratch(len(points), real)
    llrs = scratch(out.shape[2], real)
    prior = new_prior(priors)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        load_energies(head, likelihood)
        load_energies(tail, likelihood)
        load_coupling(tail, likelihood, coupling)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            load_prior(prior, priors, first, vector)
            load_metrics(head, likelihood, bits, prior)
            load_metrics(tail, likelihood, bits, prior)
            for sweep in range(1 + exact):  # MAP needs a second sweep, since its sums are relative to the minima.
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
            store_evidence(-head.marginal[0], likelihood, evidence, first, vector)


def enumerated(observation: Observation, exact: bool, real: type, prior: np.ndarray | None = None) -> Outcome:
    """Return an `Outcome` with MAP LLRs if `exact`, else max-log LLRs, from metrics of the floating-point type `real`.

    A vector's LLRs are invalid where its `evidence` is not finite, as at a very high SNR in float32. With a `prior`,
    the LLRs are extrinsic.
    """
    alphabet = observation.constellation
    outcome = new_outcome(observation, real)
    symbols = *candidates(alphabet, observation.setup.tx, COMPLEX[real]), alphabet.points.astype(COMPLEX[real])
    _enumerate(*observation.arrays[:3], *symbols, exact, prior, *outcome)
    return outcome
