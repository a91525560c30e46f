"""Density evolution for irregular repeat-accumulate ensembles.

Every check joins two bits of the accumulator and, on average, `check_degree` message bits. LLR densities are
symmetric, so a density is held as the distribution of |L| on a grid whose last point stands for certainty.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr

from mimodb.simd import kernel

_STEP, _POINTS, _FREQUENCIES = 1 / 8, 129, 512
_GRID = np.arange(_POINTS) * _STEP
_ENTROPY = (np.logaddexp(0, -_GRID) + _GRID * expit(-_GRID)) / np.log(2) * (_GRID[-1] > _GRID)
_DONE = 1e-5

# Weighted by e^(−L/2), a symmetric density is even and short, and variable nodes multiply its cosine transform.
_COSINES = np.cos(2 * np.pi * np.outer(np.arange(_FREQUENCIES // 2 + 1), np.arange(_POINTS)) / _FREQUENCIES)
_FORWARD = _COSINES / np.cosh(_GRID / 2) * (_GRID[-1] > _GRID)
_BACKWARD = (_COSINES * np.cosh(_GRID / 2)).T * 4 / _FREQUENCIES
_BACKWARD[0] /= 2
_BACKWARD[:, [0, -1]] /= 2

_JOINED = 2 * np.arctanh(np.outer(np.tanh(_GRID / 2), np.tanh(_GRID / 2))) / _STEP
_JOINED[-1], _JOINED[:, -1] = np.arange(_POINTS), np.arange(_POINTS)


def _split(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The grid point below each magnitude, and the share for the one above that keeps the entropy."""
    below = np.minimum(positions.astype(np.int64), _POINTS - 2)
    llrs = positions * _STEP
    entropy = (np.logaddexp(0, -llrs) + llrs * expit(-llrs)) / np.log(2) * (llrs < _GRID[-1])
    return below, np.clip((_ENTROPY[below] - entropy) / (_ENTROPY[below] - _ENTROPY[below + 1]), 0, 1)


_BELOW, _SHARE_ABOVE = _split(_JOINED)


@kernel
def _box_plus(a: np.ndarray, b: np.ndarray, below: np.ndarray, share_above: np.ndarray, out: np.ndarray) -> None:
    """Along a row, `below` seldom changes, so each of its runs is summed before it is stored."""
    for i in range(len(a)):
        place, whole, above = below[i, i], a[i] * b[i], a[i] * b[i] * share_above[i, i]
        for j in range(i + 1, len(a) + 1):
            if j == len(a) or below[i, j] != place:
                out[place] += whole - above
                out[place + 1] += above
                if j == len(a):
                    break
                place, whole, above = below[i, j], 0.0, 0.0
            mass = a[i] * b[j] + a[j] * b[i]
            whole, above = whole + mass, above + mass * share_above[i, j]


def _check(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    _box_plus(a, b, _BELOW, _SHARE_ABOVE, out := np.zeros(_POINTS))
    return out


def _check_power(density: np.ndarray, count: int) -> np.ndarray:
    if count < 2:
        return density if count else np.eye(_POINTS)[-1]
    half = _check_power(density, count // 2)
    return _check(_check(half, half), density) if count % 2 else _check(half, half)


def _from_spectrum(spectrum: np.ndarray) -> np.ndarray:
    density = np.maximum(_BACKWARD @ spectrum, 0)
    density[-1] = max(1 - density[:-1].sum(), 0)
    return density / density.sum()


def awgn_density(mean_llr: float) -> np.ndarray:
    ends, deviation = np.append(_GRID[:-1] + _STEP / 2, np.inf), np.sqrt(2 * mean_llr)
    return np.diff(ndtr((ends - mean_llr) / deviation) - ndtr((-ends - mean_llr) / deviation), prepend=0)


def bsc_density(llr: float) -> np.ndarray:
    (below,), (above,) = _split(np.array([llr / _STEP]))
    density = np.zeros(_POINTS)
    density[below : below + 2] = 1 - above, above
    return density


CHANNELS: dict[str, Callable[[float], np.ndarray]] = {"awgn": awgn_density, "bsc": bsc_density}


@dataclass(frozen=True)
class Ensemble:
    degrees: np.ndarray  # of the message bits
    shares: np.ndarray  # of the message bits' edges that meet each degree
    check_degree: float

    def evolve(self, channel: np.ndarray, iterations: int) -> np.ndarray | None:
        """The entropy that bits of each degree send in each iteration, or None if decoding does not finish."""
        whole, extra = divmod(self.check_degree, 1)
        extra_edges = extra * (whole + 1) / self.check_degree
        spectrum, weights = _FORWARD @ channel, _ENTROPY @ _BACKWARD
        message, parity, entropies = channel, channel, [np.full(len(self.degrees), _ENTROPY @ channel)]
        for _ in range(iterations):
            fewest = _check(_check_power(message, int(whole) - 1), parity)
            more = _check(fewest, message)
            to_message = _check((1 - extra_edges) * fewest + extra_edges * more, parity)
            to_parity = (1 - extra) * more + extra * _check(more, message)
            by_degree = spectrum * np.vander(_FORWARD @ to_message, self.degrees.max(), True).T[self.degrees - 1]
            message, parity = (
                _from_spectrum(self.shares @ by_degree),
                _from_spectrum(spectrum * (_FORWARD @ to_parity)),
            )
            entropies.append(by_degree @ weights)
            before, now = entropies[-2] @ self.shares, entropies[-1] @ self.shares
            if now < _DONE:
                return np.array(entropies)
            if now > before * (1 - 1e-4):
                break
        return None
