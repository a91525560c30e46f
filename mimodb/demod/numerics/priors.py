"""Prior LLRs log P(1)/P(0) as costs that add to a candidate's metric, which is its negative log-likelihood.

A bit's value costs |LLR| if it contradicts the prior, and nothing otherwise. `priors` has the shape (channels, vectors,
bits per vector), and `prior` is its entry for the current vector.

Every compiled kernel that takes priors also takes None. Numba compiles that case separately, without any of this code.
The functions up to `add_prior` work on SIMD lanes. The others serve the tree searches, which take one vector at a time.
"""

import numpy as np

from mimodb.demod.numerics.demap import MAX_LLR, label_bits
from mimodb.demod.numerics.hypotheses import bit_of, write_llrs
from mimodb.demod.numerics.qr import abs_squared
from mimodb.simd import LaneArray, allocating, gather, inline, maximum, scratch


@allocating
def new_prior(priors: np.ndarray | None) -> LaneArray | None:
    """Allocate room for the prior LLRs of one vector in each lane, or return None if there are no priors."""
    if priors is None:
        return None
    return scratch(priors.shape[2], np.float64)


@inline
def load_prior(prior: LaneArray | None, priors: np.ndarray, first: int, vector: int) -> None:
    """Copy priors[first : first + LANES, vector] into `prior`, unless that is None."""
    if prior is not None:
        for j in range(prior.shape[0]):
            prior[j] = gather(priors, (first, vector, j))


@inline
def add_costs(metrics: LaneArray, bits: int, prior: LaneArray | None, offset: int, step: int) -> None:
    """Add to 2^bits metrics, in label order, the costs of the bits with the priors prior[offset + i · step]."""
    if prior is not None:
        for bit in range(bits):
            of_zero, of_one = maximum(prior[offset + bit * step], 0.0), maximum(-prior[offset + bit * step], 0.0)
            for label in range(1 << bits):
                metrics[label] += of_one if bit_of(label, bit, bits) else of_zero


@inline
def add_prior(llrs: LaneArray, prior: LaneArray | None, factor: float) -> None:
    """Add factor · prior to the LLRs. A factor of 1 turns extrinsic LLRs into a-posteriori ones, and −1 undoes that."""
    if prior is not None:
        for j in range(prior.shape[0]):
            llrs[j] += prior[j] * factor


@allocating
def prior_of(priors: np.ndarray | None, n: int, vector: int) -> np.ndarray | None:
    """Return the prior LLRs of one vector of channel `n`, or None if there are no priors."""
    if priors is None:
        return None
    return priors[n, vector]


@inline
def cost_of(prior: np.ndarray | None, j: int, value: int) -> float:
    """Return what the prior adds to the metric if bit `j` has this value."""
    if prior is None:
        return 0.0
    return max(-prior[j] if value else prior[j], 0.0)


@inline
def add_layer_costs(metrics: np.ndarray, layer: int, bits: int, prior: np.ndarray | None) -> None:
    """Add the prior costs of one layer's `bits` bits to `metrics`, shape (parts, points per part or more).

    The parts of the constellation take the bits in turn.
    """
    if prior is not None:
        parts = len(metrics)
        for i in range(bits):
            of_zero, of_one = cost_of(prior, layer * bits + i, 0), cost_of(prior, layer * bits + i, 1)
            for s in range(1 << bits // parts):
                metrics[i % parts, s] += of_one if bit_of(s, i // parts, bits // parts) else of_zero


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
    """Write the extrinsic max-log LLRs of one vector to `out`, from a list of candidates.

    best[j, v] is the least metric of the candidates whose bit j has the value v, or infinite if there is none.

    A bit without a counter-hypothesis gets ±clip. But if the bit's prior may have kept the counter-hypothesis off the
    list, ±clip would only repeat that prior. So the stronger the prior, the closer the magnitude moves to the increase
    in ‖y − Hx‖² / σ² from flipping that bit alone, if that increase is less than `clip`.
    """
    if prior is None:
        write_llrs(best, clip, out)
        return
    bits = label_bits(points)
    residual = y.copy()
    for layer in range(h.shape[1]):
        symbol = points[_best_label(best, layer, bits)]
        for r in range(len(y)):
            residual[r] -= h[r, layer] * symbol
    for j in range(len(best)):
        difference = best[j, 0] - best[j, 1]
        extrinsic = difference - prior[j]
        if np.isinf(difference):
            layer = j // bits
            sign = np.sign(difference)
            flip_cost = 0.0
            label = _best_label(best, layer, bits)
            step = points[label ^ (1 << (bits - 1 - j % bits))] - points[label]
            for r in range(len(y)):
                flip_cost += (abs_squared(residual[r] - h[r, layer] * step) - abs_squared(residual[r])) / noise_var
            extrinsic = sign * (clip + np.tanh(max(sign * prior[j], 0.0)) * min(flip_cost - clip, 0.0))
        out[j] = min(max(extrinsic, -MAX_LLR), MAX_LLR)


@inline
def _best_label(best: np.ndarray, layer: int, bits: int) -> int:
    """Return the label of one layer's symbol in the candidate with the least metric."""
    label = 0
    for j in range(layer * bits, (layer + 1) * bits):
        label = 2 * label + (best[j, 1] < best[j, 0])
    return label
