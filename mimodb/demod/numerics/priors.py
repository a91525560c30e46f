"""Prior LLRs as metrics. A bit's value costs |LLR| if it goes against its prior, and nothing otherwise.

Wherever a kernel takes priors it also takes None. Numba compiles that case apart, with none of this in it.
"""

import numpy as np

from mimodb.demod.numerics.demap import MAX_LLR, label_bits
from mimodb.demod.numerics.hypotheses import bit_of, write_llrs
from mimodb.demod.numerics.qr import abs_squared
from mimodb.simd import LaneArray, allocating, gather, inline, maximum, scratch


@allocating
def new_prior(priors: np.ndarray | None) -> LaneArray | None:
    """Room for the priors of one vector in each lane."""
    if priors is None:
        return None
    return scratch(priors.shape[2], np.float64)


@inline
def load_prior(prior: LaneArray | None, priors: np.ndarray, first: int, vector: int) -> None:
    if prior is not None:
        for j in range(prior.shape[0]):
            prior[j] = gather(priors, (first, vector, j))


@inline
def add_costs(metrics: LaneArray, bits: int, prior: LaneArray | None, offset: int, step: int) -> None:
    """To the 2^bits metrics of every `step`th bit from `offset` on."""
    if prior is not None:
        for bit in range(bits):
            of_zero, of_one = maximum(prior[offset + bit * step], 0.0), maximum(-prior[offset + bit * step], 0.0)
            for label in range(1 << bits):
                metrics[label] += of_one if bit_of(label, bit, bits) else of_zero


@inline
def add_prior(llrs: LaneArray, prior: LaneArray | None, times: float) -> None:
    """Once turns extrinsic LLRs into a-posteriori ones, and minus once turns them back."""
    if prior is not None:
        for j in range(prior.shape[0]):
            llrs[j] += prior[j] * times


@allocating
def prior_of(priors: np.ndarray | None, n: int, vector: int) -> np.ndarray | None:
    """The rest of this file is for searches, which take one vector at a time."""
    if priors is None:
        return None
    return priors[n, vector]


@inline
def cost_of(prior: np.ndarray | None, j: int, value: int) -> float:
    if prior is None:
        return 0.0
    return max(-prior[j] if value else prior[j], 0.0)


@inline
def add_layer_costs(metrics: np.ndarray, layer: int, bits: int, prior: np.ndarray | None) -> None:
    """To one metric for each symbol."""
    if prior is not None:
        for i in range(bits):
            of_zero, of_one = cost_of(prior, layer * bits + i, 0), cost_of(prior, layer * bits + i, 1)
            for s in range(1 << bits):
                metrics[s] += of_one if bit_of(s, i, bits) else of_zero


@allocating
def write_extrinsic(
    best: np.ndarray,
    clip: float,
    prior: np.ndarray | None,
    y: np.ndarray,
    h: np.ndarray,
    noise_var: float,
    points: np.ndarray,
    out: np.ndarray,
) -> None:
    """If a bit's own prior may have kept its other value off the list, ±clip would only echo that prior.

    So the stronger the prior, the nearer such a bit gets to what the channel says against flipping it alone.
    """
    if prior is None:
        write_llrs(best, clip, out)
        return
    bits, residual = label_bits(points), y.copy()
    for layer in range(h.shape[1]):
        symbol = points[_best_label(best, layer, bits)]
        for r in range(len(y)):
            residual[r] -= h[r, layer] * symbol
    for j in range(len(best)):
        difference = best[j, 0] - best[j, 1]
        extrinsic = difference - prior[j]
        if np.isinf(difference):
            layer, sign, flip = j // bits, np.sign(difference), 0.0
            label = _best_label(best, layer, bits)
            step = points[label ^ (1 << (bits - 1 - j % bits))] - points[label]
            for r in range(len(y)):
                flip += (abs_squared(residual[r] - h[r, layer] * step) - abs_squared(residual[r])) / noise_var
            extrinsic = sign * (clip + np.tanh(max(sign * prior[j], 0.0)) * min(flip - clip, 0.0))
        out[j] = min(max(extrinsic, -MAX_LLR), MAX_LLR)


@inline
def _best_label(best: np.ndarray, layer: int, bits: int) -> int:
    label = 0
    for j in range(layer * bits, (layer + 1) * bits):
        label = 2 * label + (best[j, 1] < best[j, 0])
    return label
