"""The Gaussian likelihood of LANES samples.

Up to a constant, ‖y − Hx‖² / σ² = xᴴ G x − 2 Re(xᴴ z) with the Gram matrix G = HᴴH / σ² and the matched filter
output z = Hᴴy / σ². G squares the condition number, so both are formed in float64.
"""

from typing import NamedTuple

import numpy as np

from mimodb.simd import LaneArray, Lanes, abs2, cast, conj, full, gather, inline, scratch


class Likelihood(NamedTuple):
    gram: LaneArray  # (tx, tx)
    matched: LaneArray  # (tx,)
    h: LaneArray  # (rx, tx)
    snr: LaneArray  # (1,): 1 / σ²


@inline
def new_likelihood(h: np.ndarray) -> Likelihood:
    _, rx, tx = h.shape
    return Likelihood(
        scratch((tx, tx), np.complex128),
        scratch(tx, np.complex128),
        scratch((rx, tx), np.complex128),
        scratch(1, np.float64),
    )


@inline
def load_channels(model: Likelihood, h: np.ndarray, noise_var: np.ndarray, first: int) -> None:
    """Fill in G for the channels from `first` on."""
    _, rx, tx = h.shape
    model.snr[0] = 1.0 / gather(noise_var, first)
    for r in range(rx):
        for t in range(tx):
            model.h[r, t] = cast(gather(h, (first, r, t)), np.float64)
    for i in range(tx):
        energy = full(0.0, model.snr)
        for r in range(rx):
            energy += abs2(model.h[r, i])
        model.gram[i, i] = energy * model.snr[0]
        for j in range(i):
            entry = full(0.0, model.gram)
            for r in range(rx):
                entry += conj(model.h[r, i]) * model.h[r, j]
            entry *= model.snr[0]
            model.gram[i, j], model.gram[j, i] = entry, conj(entry)


@inline
def load_vector(model: Likelihood, y: np.ndarray, first: int, vector: int) -> None:
    """Fill in z for one receive vector of each loaded channel."""
    rx, tx = model.h.shape
    for t in range(tx):
        model.matched[t] = 0.0
    for r in range(rx):
        received = cast(gather(y, (first, vector, r)), np.float64) * model.snr[0]
        for t in range(tx):
            model.matched[t] += conj(model.h[r, t]) * received


@inline
def mean_gain(model: Likelihood) -> Lanes:
    """tr(G) / tx, the signal-to-noise ratio summed over the receive antennas."""
    tx = model.gram.shape[0]
    trace = model.gram[0, 0].real
    for t in range(1, tx):
        trace += model.gram[t, t].real
    return trace * (1.0 / tx)


@inline
def real_gram(model: Likelihood, out: LaneArray) -> None:
    """G for the real vector (Re x₁, Im x₁, Re x₂, …), shape (2 tx, 2 tx)."""
    tx = model.gram.shape[0]
    for i in range(tx):
        for j in range(tx):
            entry = model.gram[i, j]
            out[2 * i, 2 * j], out[2 * i, 2 * j + 1] = entry.real, -entry.imag
            out[2 * i + 1, 2 * j], out[2 * i + 1, 2 * j + 1] = entry.imag, entry.real
