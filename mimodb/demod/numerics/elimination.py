"""MAP and max-log LLRs for square QAM with any labeling, from far fewer metrics than there are candidate vectors.

LLRs are log P(1)/P(0). A candidate x has the metric xᴴ G x − 2 Re(xᴴ z), with G = HᴴH / σ² and z = Hᴴy / σ².

All layers but the last two, called the outer layers, are enumerated. The last two are minimised or summed out by the
module `slicing` or `products`. One such pass gives the LLRs of some outer layers only, so there are two or three
passes, each with other layers last. With two layers in all, each pass gives the LLRs of the first of them.
"""

from math import isqrt

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.demap import combine, exp_negative, label_bits, metrics_to_llrs, store_llrs
from mimodb.demod.numerics.likelihood import Likelihood, load_channels, load_vector, new_likelihood
from mimodb.demod.numerics.outcome import COMPLEX, Outcome, new_outcome, store_evidence
from mimodb.demod.numerics.products import is_coupling_in_range, load_powers, sum_pair
from mimodb.demod.numerics.slicing import Pair, slice_last
from mimodb.simd import LANES, LaneArray, Lanes, cast, dot, full, inline, kernel, lane_bits, log, scratch, where


@inline
def _load_pass(likelihood: Likelihood, start: int, spacing: float, gram: LaneArray, matched: LaneArray) -> None:
    """Load G into `gram` and z into matched[0], with the layers rotated so that the layer `start` comes first.

    Both are scaled for a constellation whose neighbouring points are 1 apart.
    """
    tx = gram.shape[0]
    for i in range(tx):
        matched[0, i] = cast(likelihood.matched[(start + i) % tx] * spacing, gram)
        for j in range(i + 1):
            gram[i, j] = cast(likelihood.gram[(start + i) % tx, (start + j) % tx] * (spacing * spacing), gram)


@inline
def _next_candidate(
    outer: int, points: np.ndarray, bits: int, gram: LaneArray, matched: LaneArray, metrics: LaneArray
) -> None:
    """Update `metrics` and `matched` from the previous candidate of the outer layers to the candidate `outer`.

    metrics[k] is the metric of the first k layers, and matched[k] is z minus the interference of those layers.
    """
    tx = gram.shape[0]
    for k in range(tx - 2):
        shift = bits * (tx - 3 - k)
        if outer & ((1 << shift) - 1) == 0:
            point = points[(outer >> shift) & (len(points) - 1)]
            metrics[k + 1] = metrics[k] + dot(gram[k, k].real * point - matched[k, k] * 2.0, point)
            for j in range(k + 1, tx):
                matched[k + 1, j] = matched[k, j] - gram[j, k] * point


@inline
def _combine_all(values: LaneArray, least: Lanes) -> Lanes:
    """Return −log Σ e^−value over the `values`, given the least of them."""
    mass = full(0.0, np.float32)
    for s in range(values.shape[0]):
        mass += exp_negative(values[s] - least)
    return least - cast(log(mass), least)


@kernel
def _eliminate(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    points: np.ndarray,
    spacing: float,
    exact: bool | None,
    by_slicing: np.ndarray | None,
    by_products: tuple[int, ...] | None,
    out: np.ndarray,
    evidence: np.ndarray,
) -> None:
    """Write the LLRs to `out`, and the log of the summed (or largest) e^−metric to `evidence`, or NaN if inaccurate.

    `exact`, `by_slicing` and `by_products` are None when they are off, so that Numba does not compile their branches.
    `by_slicing` is the table of points for `slice_last`. `by_products` has one entry for each PAM level, which makes
    the number of levels a compile-time constant.
    """
    real = evidence.dtype
    tx = h.shape[2]
    bits = label_bits(points)
    is_exact = exact is not None
    side = 1 << bits // 2
    layers_per_pass = max(min(tx - 2, (tx + 1) // 2), 1)
    if by_products is not None:
        side = len(by_products)
    likelihood = new_likelihood(h)
    gram = scratch((tx, tx), points.dtype)
    matched = scratch((tx, tx), points.dtype)
    metrics = scratch(tx, real)
    marginals = scratch(1 << bits * layers_per_pass, real)  # a metric for each joint label of a pass's layers
    llrs = scratch(tx * bits, real)
    values = scratch(len(points), real)  # a metric for each symbol of the layer s
    powers = scratch((len(points), 3), np.float64)  # This and `factors` are work space for `sum_pair`.
    factors = scratch((4, side), np.float64)
    s = tx - 2  # s and x are the last two layers.
    x = tx - 1
    # These are the bits of the outer layers whose LLRs a pass does not give.
    dropped_bits = bits * (tx - 2 - layers_per_pass)
    for first in range(0, len(h), LANES):
        load_channels(likelihood, h, noise_var, first)
        for vector in range(y.shape[1]):
            load_vector(likelihood, y, first, vector)
            in_range = full(1.0, real) > 0.0
            for done in range(0, tx, layers_per_pass):
                start = min(done, tx - layers_per_pass)
                _load_pass(likelihood, start, spacing, gram, matched)
                if by_products is not None:
                    in_range = in_range & is_coupling_in_range(gram[x, s], side)
                    if not lane_bits(in_range):
                        break
                    load_powers(gram[x, s], side, powers)
                for outer in range(1 << bits * (tx - 2)):
                    _next_candidate(outer, points, bits, gram, matched, metrics)
                    pair = Pair(gram[s, s].real, gram[x, x].real, gram[x, s], matched[s, s], matched[s, x])
                    if by_products is not None:
                        value = sum_pair(pair, side, powers, factors)
                    if by_slicing is not None:
                        value = slice_last(pair, by_slicing, side, exact, values)
                        if exact is not None and tx > 2:
                            value = _combine_all(values, value)
                    if tx > 2:
                        value = value + metrics[s]
                        index = outer >> dropped_bits
                        marginals[index] = (
                            value if outer == index << dropped_bits else combine(marginals[index], value, is_exact)
                        )
                metrics_to_llrs(
                    marginals if tx > 2 else values, layers_per_pass * bits, is_exact, llrs, start * bits, 1
                )
            store_llrs(llrs, out, first, vector)
            total = marginals[0] if tx > 2 else values[0]
            store_evidence(where(in_range, -total, np.nan), likelihood, evidence, first, vector)


def eliminated(observation: Observation, exact: bool, real: type, by_products: bool = False) -> Outcome:
    """Return an `Outcome` with MAP LLRs if `exact`, else max-log LLRs, from metrics of the floating-point type `real`.

    A vector's LLRs are invalid where its `evidence` is not finite, and must then come from another method.
    This needs at least two layers. `by_products` needs at least three, and `exact`.
    """
    alphabet = observation.constellation
    outcome = new_outcome(observation, real)
    points = (alphabet.points / alphabet.spacing).astype(COMPLEX[real])
    table = np.column_stack([points.real, points.imag, points.real**2 + points.imag**2])
    method_arguments = (None, (0,) * isqrt(len(points))) if by_products else (table, None)
    _eliminate(*observation.arrays[:3], points, alphabet.spacing, exact or None, *method_arguments, *outcome)
    return outcome
