"""MAP and max-log LLRs for square QAM, with any labels, from far fewer metrics than there are candidates.

The outer layers are enumerated, and the last two are minimised or summed out by `slicing` or `products`. That gives
the bits of some outer layers, so there are two or three passes, each with other layers last.
"""

from math import isqrt

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.demap import combine, decay, fold, label_bits, store_llrs
from mimodb.demod.numerics.likelihood import Likelihood, load_channels, load_vector, new_likelihood
from mimodb.demod.numerics.outcome import COMPLEX, Outcome, new_outcome, store_evidence
from mimodb.demod.numerics.products import is_within_reach, load_powers, sum_pair
from mimodb.demod.numerics.slicing import Pair, slice_last
from mimodb.simd import LANES, LaneArray, Lanes, cast, dot, full, inline, kernel, lane_bits, log, scratch, where


@inline
def _load_pass(model: Likelihood, start: int, spacing: float, gram: LaneArray, fields: LaneArray) -> None:
    """With the layers in a cycle from `start`, and for points 1 apart."""
    tx = gram.shape[0]
    for i in range(tx):
        fields[0, i] = cast(model.matched[(start + i) % tx] * spacing, gram)
        for j in range(i + 1):
            gram[i, j] = cast(model.gram[(start + i) % tx, (start + j) % tx] * (spacing * spacing), gram)


@inline
def _descend(outer: int, points: np.ndarray, bits: int, gram: LaneArray, fields: LaneArray, metrics: LaneArray) -> None:
    """Step to the next candidate of the outer layers. Row k of `fields` is z less the first k layers' share."""
    tx = gram.shape[0]
    for k in range(tx - 2):
        shift = bits * (tx - 3 - k)
        if outer & ((1 << shift) - 1) == 0:
            point = points[(outer >> shift) & (len(points) - 1)]
            metrics[k + 1] = metrics[k] + dot(gram[k, k].real * point - fields[k, k] * 2.0, point)
            for j in range(k + 1, tx):
                fields[k + 1, j] = fields[k, j] - gram[j, k] * point


@inline
def _combined(values: LaneArray, least: Lanes) -> Lanes:
    mass = full(0.0, np.float32)
    for s in range(values.shape[0]):
        mass += decay(values[s] - least)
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
    """What is not wanted is None, so that Numba leaves it out.

    `by_slicing` is the table for `slice_last`. `by_products` is as long as the grid is wide, to make that a constant.
    """
    real, tx, bits, is_exact = evidence.dtype, h.shape[2], label_bits(points), exact is not None
    side, kept = 1 << bits // 2, max(min(tx - 2, (tx + 1) // 2), 1)
    if by_products is not None:
        side = len(by_products)
    model, gram, fields = new_likelihood(h), scratch((tx, tx), points.dtype), scratch((tx, tx), points.dtype)
    metrics, margins, llrs = scratch(tx, real), scratch(1 << bits * kept, real), scratch(tx * bits, real)
    values = scratch(len(points), real)
    powers, factors = scratch((len(points), 3), np.float64), scratch((4, side), np.float64)
    s, x, folded = tx - 2, tx - 1, bits * (tx - 2 - kept)
    for first in range(0, len(h), LANES):
        load_channels(model, h, noise_var, first)
        for vector in range(y.shape[1]):
            load_vector(model, y, first, vector)
            in_range = full(1.0, real) > 0.0
            for done in range(0, tx, kept):
                start = min(done, tx - kept)
                _load_pass(model, start, spacing, gram, fields)
                if by_products is not None:
                    in_range = in_range & is_within_reach(gram[x, s], side)
                    if not lane_bits(in_range):
                        break
                    load_powers(gram[x, s], side, powers)
                for outer in range(1 << bits * (tx - 2)):
                    _descend(outer, points, bits, gram, fields, metrics)
                    pair = Pair(gram[s, s].real, gram[x, x].real, gram[x, s], fields[s, s], fields[s, x])
                    if by_products is not None:
                        value = sum_pair(pair, side, powers, factors)
                    if by_slicing is not None:
                        value = slice_last(pair, by_slicing, side, exact, values)
                        if exact is not None and tx > 2:
                            value = _combined(values, value)
                    if tx > 2:
                        value, place = value + metrics[s], outer >> folded
                        margins[place] = value if outer == place << folded else combine(margins[place], value, is_exact)
                fold(margins if tx > 2 else values, kept * bits, is_exact, llrs, start * bits, 1)
            store_llrs(llrs, out, first, vector)
            total = margins[0] if tx > 2 else values[0]
            store_evidence(where(in_range, -total, np.nan), model, evidence, first, vector)


def eliminated(seen: Observation, exact: bool, real: type, by_products: bool = False) -> Outcome:
    """For two layers or more. Products need three, and `exact`."""
    alphabet, outcome = seen.constellation, new_outcome(seen, real)
    points = (alphabet.points / alphabet.spacing).astype(COMPLEX[real])
    table = np.column_stack([points.real, points.imag, points.real**2 + points.imag**2])
    ways = (None, (0,) * isqrt(len(points))) if by_products else (table, None)
    _eliminate(*seen.arrays[:3], points, alphabet.spacing, exact or None, *ways, *outcome)
    return outcome
