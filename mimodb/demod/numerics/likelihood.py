"""The Gaussian likelihood of LANES samples at a time, one in each SIMD lane.

Up to a constant, ‖y − Hx‖² / σ² = xᴴ G x − 2 Re(xᴴ z) with the Gram matrix G = HᴴH / σ² and the matched filter
output z = Hᴴy / σ². G squares the condition number, so both are formed in float64. A sample is a channel with one of
its receive vectors, from the arrays h, shape (n, rx, tx), and y, shape (n, vectors, rx).
"""

from typing import NamedTuple

import numpy as np

from mimodb.simd import LaneArray, Lanes, abs2, allocating, conj, full, gather, gather_two, inline, scratch


class Likelihood(NamedTuple):
    """The Gram matrix G, the matched filter output z, and the H, y and 1 / σ² from which they are formed."""

    gram: LaneArray  # (tx, tx)
    matched: LaneArray  # (tx,)
    h: LaneArray  # (rx, tx | 1): rows of odd length, so that a column's entries do not compete for one cache set
    y: LaneArray  # (1, rx)
    snr: LaneArray  # (1,): 1 / σ²


@allocating
def new_likelihood(h: np.ndarray) -> Likelihood:
    _, rx, tx = h.shape
    return Likelihood(
        scratch((tx, tx), np.complex128),
        scratch(tx, np.complex128),
        scratch((rx, tx | 1), np.complex128),
        scratch((1, rx), np.complex128),
        scratch(1, np.float64),
    )


@inline
def load_row(samples: np.ndarray, first: int, row: int, lanes: LaneArray, lane_row: int) -> None:
    """Copy samples[first : first + LANES, row] into lanes[lane_row]."""
    count = samples.shape[2]
    for i in range(0, count - 1, 2):
        lanes[lane_row, i], lanes[lane_row, i + 1] = gather_two(samples, (first, row, i))
    if count & 1:
        lanes[lane_row, count - 1] = gather(samples, (first, row, count - 1))


@inline
def load_channels(likelihood: Likelihood, h: np.ndarray, noise_var: np.ndarray, first: int) -> None:
    """Load H and σ², and compute G, for the LANES channels that begin at the index `first`."""
    _, rx, tx = h.shape
    likelihood.snr[0] = 1.0 / gather(noise_var, first)
    for r in range(rx):
        load_row(h, first, r, likelihood.h, r)
    for i in range(tx):
        energy = full(0.0, likelihood.snr)
        for r in range(rx):
            energy += abs2(likelihood.h[r, i])
        likelihood.gram[i, i] = energy * likelihood.snr[0]
        for j in range(i):
            entry = full(0.0, likelihood.gram)
            for r in range(rx):
                entry += conj(likelihood.h[r, i]) * likelihood.h[r, j]
            entry *= likelihood.snr[0]
            likelihood.gram[i, j], likelihood.gram[j, i] = entry, conj(entry)


@inline
def load_vector(likelihood: Likelihood, y: np.ndarray, first: int, vector: int) -> None:
    """Load one receive vector of each loaded channel, and compute z."""
    rx, tx = y.shape[2], likelihood.matched.shape[0]
    load_row(y, first, vector, likelihood.y, 0)
    for t in range(tx):
        total = full(0.0, likelihood.matched)
        for r in range(rx):
            total += conj(likelihood.h[r, t]) * likelihood.y[0, r]
        likelihood.matched[t] = total * likelihood.snr[0]


@inline
def times_gram(likelihood: Likelihood, x: LaneArray, out: LaneArray) -> None:
    """Write Gx to `out`."""
    for i in range(x.shape[0]):
        total = full(0.0, likelihood.gram)
        for j in range(x.shape[0]):
            total += likelihood.gram[i, j] * x[j]
        out[i] = total


@inline
def mean_gain(likelihood: Likelihood) -> Lanes:
    """Return tr(G) / tx, the mean linear SNR of a layer of unit energy, summed over the receive antennas."""
    tx = likelihood.gram.shape[0]
    trace = likelihood.gram[0, 0].real
    for t in range(1, tx):
        trace += likelihood.gram[t, t].real
    return trace * (1.0 / tx)


@inline
def real_gram(likelihood: Likelihood, out: LaneArray) -> None:
    """Write the Gram matrix of the real-valued model (Re x₁, Im x₁, Re x₂, …) to `out`, shape (2 tx, 2 tx)."""
    tx = likelihood.gram.shape[0]
    for i in range(tx):
        for j in range(tx):
            entry = likelihood.gram[i, j]
            out[2 * i, 2 * j], out[2 * i, 2 * j + 1] = entry.real, -entry.imag
            out[2 * i + 1, 2 * j], out[2 * i + 1, 2 * j + 1] = entry.imag, entry.real
