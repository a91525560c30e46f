"""Density evolution for irregular repeat-accumulate ensembles.

Every check joins two bits of the accumulator and, on average, `check_degree` message bits. LLR densities are
symmetric, so a density is held as the distribution of |L| on a grid whose last point stands for certainty.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from mimodb.simd import kernel

_STEP = 1 / 8
_POINTS = 129  # The grid of |L| goes from 0 to 16.
_FREQUENCIES = 512  # the length of the cosine transform
_GRID = np.arange(_POINTS) * _STEP
# This is the entropy, in bits, of a bit whose LLR has the magnitude of each grid point.
_ENTROPY = (np.logaddexp(0, -_GRID) + _GRID * expit(-_GRID)) / np.log(2) * (_GRID[-1] > _GRID)
_DECODED_ENTROPY = 1e-5  # Decoding counts as finished once the mean entropy of the messages is below this.

# Weighted by e^(−L/2), a symmetric density is even and decays fast. A variable node convolves densities, so it
# multiplies their cosine transforms, which are called spectra here.
_COSINES = np.cos(2 * np.pi * np.outer(np.arange(_FREQUENCIES // 2 + 1), np.arange(_POINTS)) / _FREQUENCIES)
_FORWARD = _COSINES / np.cosh(_GRID / 2) * (_GRID[-1] > _GRID)
_BACKWARD = (_COSINES * np.cosh(_GRID / 2)).T * 4 / _FREQUENCIES
_BACKWARD[0] /= 2
_BACKWARD[:, [0, -1]] /= 2

# Entry (i, j) is a check node's output magnitude, in grid steps, for inputs at the grid points i and j.
_BOX_PLUS_POSITIONS = 2 * np.arctanh(np.outer(np.tanh(_GRID / 2), np.tanh(_GRID / 2))) / _STEP
_BOX_PLUS_POSITIONS[-1], _BOX_PLUS_POSITIONS[:, -1] = np.arange(_POINTS), np.arange(_POINTS)


def _quantise(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how to split magnitudes, given in grid steps, between two grid points so that their entropy is kept.

    The results are the index of the grid point below each magnitude, and the share of the mass for the point above.
    """
    below = np.minimum(positions.astype(np.int64), _POINTS - 2)
    llrs = positions * _STEP
    entropy = (np.logaddexp(0, -llrs) + llrs * expit(-llrs)) / np.log(2) * (llrs < _GRID[-1])
    return below, np.clip((_ENTROPY[below] - entropy) / (_ENTROPY[below] - _ENTROPY[below + 1]), 0, 1)


_BELOW, _SHARE_ABOVE = _quantise(_BOX_PLUS_POSITIONS)


@kernel
def _box_plus(a: np.ndarray, b: np.ndarray, below: np.ndarray, share_above: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` the density of a ⊞ b, the output of a check node whose inputs have the densities `a` and `b`.

    `below` and `share_above` place the output for each pair of inputs on the grid, as `_quantise` describes.
    `below` seldom changes along a row, so each run of equal entries is summed before it is stored.
    """
    for i in range(len(a)):
        index = below[i, i]
        run_mass = a[i] * b[i]
        run_above = a[i] * b[i] * share_above[i, i]
        for j in range(i + 1, len(a) + 1):
            if j == len(a) or below[i, j] != index:
                out[index] += run_mass - run_above
                out[index + 1] += run_above
                if j == len(a):
                    break
                index = below[i, j]
                run_mass = 0.0
                run_above = 0.0
            mass = a[i] * b[j] + a[j] * b[i]
            run_mass = run_mass + mass
            run_above = run_above + mass * share_above[i, j]


def _check_node(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the density of a check node's output, for two independent inputs with the densities `a` and `b`."""
    _box_plus(a, b, _BELOW, _SHARE_ABOVE, out := np.zeros(_POINTS))
    return out


def _check_node_power(density: np.ndarray, count: int) -> np.ndarray:
    """Return the density of a check node's output, for `count` independent inputs with this density."""
    if count < 2:
        return density if count else np.eye(_POINTS)[-1]
    half = _check_node_power(density, count // 2)
    return _check_node(_check_node(half, half), density) if count % 2 else _check_node(half, half)


def _from_spectrum(spectrum: np.ndarray) -> np.ndarray:
    """Return the density with this cosine transform. Any missing mass goes to the point of certainty."""
    density = np.maximum(_BACKWARD @ spectrum, 0)
    density[-1] = max(1 - density[:-1].sum(), 0)
    return density / density.sum()


def awgn_density(mean_llr: float) -> np.ndarray:
    """Return the density of |L| for BPSK in AWGN, where L is normal with a variance of twice its mean."""
    ends = np.append(_GRID[:-1] + _STEP / 2, np.inf)
    deviation = np.sqrt(2 * mean_llr)
    return np.diff(ndtr((ends - mean_llr) / deviation) - ndtr((-ends - mean_llr) / deviation), prepend=0)


def bsc_density(llr: float) -> np.ndarray:
    """Return the density of |L| for a binary symmetric channel whose LLRs are ±`llr`."""
    (below,), (above,) = _quantise(np.array([llr / _STEP]))
    density = np.zeros(_POINTS)
    density[below : below + 2] = 1 - above, above
    return density


CHANNELS: dict[str, Callable[[float], np.ndarray]] = {"awgn": awgn_density, "bsc": bsc_density}


@dataclass(frozen=True)
class Ensemble:
    """An ensemble of irregular repeat-accumulate codes, given by its degree distribution."""

    degrees: np.ndarray  # the variable-node degrees of the message bits
    edge_fractions: np.ndarray  # λ: the fraction of the message bits' edges that end at each degree
    check_degree: float  # the mean number of message bits in a check

    def evolve(self, channel: np.ndarray, iterations: int) -> np.ndarray | None:
        """Run density evolution for the density `channel`, and return None if decoding does not finish in time.

        Otherwise return the entropy, in bits, of the messages that the message bits of each degree send. Its shape is
        (iterations used + 1, degrees), and its first row is the channel's entropy.
        """
        # A check has `low_degree` message bits or one more. `high_checks` and `high_edges` are the fractions of the
        # checks and of the edges with one more.
        low_degree, high_checks = divmod(self.check_degree, 1)
        high_edges = high_checks * (low_degree + 1) / self.check_degree
        spectrum = _FORWARD @ channel
        entropy_weights = _ENTROPY @ _BACKWARD
        message = channel  # the density of what the message bits send to the checks
        parity = channel  # the density of what the accumulator's bits send to the checks
        entropies = [np.full(len(self.degrees), _ENTROPY @ channel)]
        for _ in range(iterations):
            low_product = _check_node(_check_node_power(message, int(low_degree) - 1), parity)
            high_product = _check_node(low_product, message)
            to_message = _check_node((1 - high_edges) * low_product + high_edges * high_product, parity)
            to_parity = (1 - high_checks) * high_product + high_checks * _check_node(high_product, message)
            by_degree = spectrum * np.vander(_FORWARD @ to_message, self.degrees.max(), True).T[self.degrees - 1]
            message = _from_spectrum(self.edge_fractions @ by_degree)
            parity = _from_spectrum(spectrum * (_FORWARD @ to_parity))
            entropies.append(by_degree @ entropy_weights)
            before, now = entropies[-2] @ self.edge_fractions, entropies[-1] @ self.edge_fractions
            if now < _DECODED_ENTROPY:
                return np.array(entropies)
            if now > before * (1 - 1e-4):  # Decoding has stalled.
                break
        return None
