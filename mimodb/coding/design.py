"""Degree distributions by density evolution and linear programming."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import linprog

from mimodb.coding.density import CHANNELS, Ensemble

_DEGREES = np.array([3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 30, 40])
_ITERATIONS = 160  # flooding; the layered decoder needs about half as many
_TRUST = np.geomspace(0.2, 0.02, 12)  # how far each round may move a share

Channel = Callable[[float], np.ndarray]


def threshold(ensemble: Ensemble, channel: Channel, below: float = 16.0, steps: int = 11) -> float:
    """The least channel quality at which decoding finishes, if that is under `below`."""
    low, high = below / 2 ** (2.0 ** (steps - 8)), below
    for _ in range(steps):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if ensemble.evolve(channel(middle), _ITERATIONS) is None else (low, middle)
    return high


def _improve(ensemble: Ensemble, entropies: np.ndarray, trust: float) -> Ensemble:
    """Keep the rate, and widen the decoding tunnel most where it is narrowest, with the messages held fixed."""
    path = entropies @ ensemble.shares
    before, wanted = path[:-1], np.sqrt(np.maximum(1 - path[1:] / path[:-1], 0))
    count, bits_per_edge = len(ensemble.degrees), 1 / ensemble.degrees
    solution = linprog(
        np.append(np.zeros(count), -1),
        A_ub=np.column_stack([entropies[1:] / before[:, None], wanted]),
        b_ub=np.ones(len(before)),
        A_eq=[np.append(np.ones(count), 0), np.append(bits_per_edge, 0)],
        b_eq=[1, bits_per_edge @ ensemble.shares],
        bounds=[*((max(share - trust, 0), share + trust) for share in ensemble.shares), (0, None)],
    )
    return replace(ensemble, shares=np.maximum(solution.x[:-1], 0)) if solution.success else ensemble


def _first_guess(rate: float, degrees: np.ndarray) -> Ensemble:
    """Only the lowest and highest degree, at a check degree that the search then keeps.

    The rule for it is a fit to the best thresholds: a low rate needs denser checks, or the accumulator slows
    decoding down. Checks that are denser still leave the search no way out of its start.
    """
    low, high = degrees[0], degrees[-1]
    fitted = min(low + (high - low) * (0.27 - 0.17 * rate), 4.9 + 1.15 / rate)
    mean = min(max(fitted, (1 - rate) / rate), high)
    shares = np.zeros(len(degrees))
    shares[-1] = (1 / low - 1 / mean) / (1 / low - 1 / high) if high > low else 0
    shares[0] = 1 - shares[-1]
    return Ensemble(degrees, shares, max(mean * rate / (1 - rate), 1.0))


@cache
def design(rate: float, channel: str, max_degree: int) -> Ensemble:
    """An ensemble of degrees up to `max_degree`, optimised for "awgn" or "bsc"."""
    density, best = CHANNELS[channel], _first_guess(rate, _DEGREES[max_degree >= _DEGREES])
    quality = threshold(best, density)
    for trust in _TRUST if len(best.degrees) > 1 else ():
        entropies = best.evolve(density(quality), _ITERATIONS)
        if entropies is None:
            break
        candidate = _improve(best, entropies, trust)
        if (better := threshold(candidate, density, quality, steps=6)) < quality:
            best, quality = candidate, better
    return best
