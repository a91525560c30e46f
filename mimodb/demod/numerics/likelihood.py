"""The Gaussian likelihood of LANES samples.

Up to a constant, ‖y − Hx‖² / σ² = xᴴ G x − 2 Re(xᴴ z) with the Gram matrix G = HᴴH / σ² and the matched filter
output z = Hᴴy / σ². G squares the condition number, so both are formed in float64.
"""

from typing import NamedTuple

import numpy as np

from mimodb.simd import LaneArray, Lanes, abs2, allocating, conj, full, gather, gather_two, inline, scratch


class Likelihood(NamedTuple):
    gram: LaneArray  # (tx, tx)
    matched: LaneArray  # (tx,)
    h: LaneArray  # (rx, tx)
    y: LaneArray  # (1, rx)
    snr: LaneArray  # (1,): 1 / σ²


@allocating
def new_likelihood(h: np.ndarray) -> Likelihood:
    _, rx, tx = h.shape
    return Likelihood(
        scratch((tx, tx), np.complex128),
        scratch(tx, np.complex128),
        scratch((rx, tx), np.complex128),
        scratch((1, rx), np.complex128),
        scratch(1, np.float64),
    )


@inline
def _load_row(samples: np.ndarray, first: int, row: int, lanes: LaneArray, place: int) -> None:
    count = samples.shape[2]
    for i in range(0, count - 1, 2):
        lanes[place, i], lanes[place, i + 1] = gather_two(samples, (first, row, i))
    if count & 1:
        lanes[place, count - 1] = gather(samples, (first, row, count - 1))


@inline
def load_channels(model: Likelihood, h: np.ndarray, noise_var: np.ndarray, first: int) -> None:
    """Fill in G for the channels from `first` on."""
    _, rx, tx = h.shape
    model.snr[0] = 1.0 / gather(noise_var, first)
    for r in range(rx):
        _load_row(h, first, r, model.h, r)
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
    _load_row(y, first, vector, model.y, 0)
    for t in range(tx):
        total = full(0.0, model.matched)
        for r in range(rx):
            total += conj(model.h[r, t]) * model.y[0, r]
        model.matched[t] = total * model.snr[0]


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
