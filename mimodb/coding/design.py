"""Degree distributions of irregular repeat-accumulate codes, by density evolution and linear programming.

An `Ensemble` holds the degrees of the message bits, the fraction of the edges at each degree, and the check degree.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import linprog

from mimodb.coding.density import CHANNELS, Ensemble

_DEGREES = np.array([3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 30, 40])
_ITERATIONS = 160  # These are flooding iterations. The layered decoder needs about half as many.
_TRUST_RADII = np.geomspace(0.2, 0.02, 12)  # how far each round of the search may move an edge fraction

# A channel maps its quality to an LLR density. The quality is the mean LLR for AWGN, and |LLR| for the BSC.
Channel = Callable[[float], np.ndarray]


def threshold(ensemble: Ensemble, channel: Channel, below: float = 16.0, steps: int = 11) -> float:
    """Return the lowest channel quality at which decoding finishes, or `below` if it is not lower than that.

    The search makes `steps` bisections on a logarithmic scale, and ends with an interval of 1/256 octave. So it reaches
    down 2^(steps − 8) octaves from `below`, and no further.
    """
    low, high = below / 2 ** (2.0 ** (steps - 8)), below
    for _ in range(steps):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if ensemble.evolve(channel(middle), _ITERATIONS) is None else (low, middle)
    return high


def _improve(ensemble: Ensemble, entropies: np.ndarray, radius: float) -> Ensemble:
    """Return an ensemble of the same rate whose decoding tunnel is wider, most of all where it was narrowest.

    The tunnel is that of the EXIT chart, and its width is the share by which an iteration lowers the messages' entropy.
    `entropies` holds that entropy for each iteration and degree. The linear program keeps it fixed, and moves no edge
    fraction by more than `radius`. If it fails, the ensemble is returned unchanged.
    """
    mean_entropies = entropies @ ensemble.edge_fractions
    before = mean_entropies[:-1]
    margin_weights = np.sqrt(np.maximum(1 - mean_entropies[1:] / mean_entropies[:-1], 0))
    count = len(ensemble.degrees)
    bits_per_edge = 1 / ensemble.degrees
    solution = linprog(
        np.append(np.zeros(count), -1),
        A_ub=np.column_stack([entropies[1:] / before[:, None], margin_weights]),
        b_ub=np.ones(len(before)),
        A_eq=[np.append(np.ones(count), 0), np.append(bits_per_edge, 0)],
        b_eq=[1, bits_per_edge @ ensemble.edge_fractions],
        bounds=[*((max(fraction - radius, 0), fraction + radius) for fraction in ensemble.edge_fractions), (0, None)],
    )
    return replace(ensemble, edge_fractions=np.maximum(solution.x[:-1], 0)) if solution.success else ensemble


def _first_guess(rate: float, degrees: np.ndarray) -> Ensemble:
    """Return an ensemble with only the lowest and the highest degree, whose check degree the search then keeps.

    The formula for the mean degree is a fit to the best thresholds. A low rate needs denser checks, or the accumulator
    slows decoding down. With checks that are denser still, the search cannot leave its starting point.
    """
    low, high = degrees[0], degrees[-1]
    fitted = min(low + (high - low) * (0.27 - 0.17 * rate), 4.9 + 1.15 / rate)
    mean = min(max(fitted, (1 - rate) / rate), high)
    edge_fractions = np.zeros(len(degrees))
    edge_fractions[-1] = (1 / low - 1 / mean) / (1 / low - 1 / high) if high > low else 0
    edge_fractions[0] = 1 - edge_fractions[-1]
    return Ensemble(degrees, edge_fractions, max(mean * rate / (1 - rate), 1.0))


@cache
def design(rate: float, channel: str, max_degree: int) -> Ensemble:
    """Return an ensemble of this code rate with degrees up to `max_degree`, optimised for "awgn" or "bsc"."""
    density = CHANNELS[channel]
    best = _first_guess(rate, _DEGREES[max_degree >= _DEGREES])
    quality = threshold(best, density)
    for radius in _TRUST_RADII if len(best.degrees) > 1 else ():
        entropies = best.evolve(density(quality), _ITERATIONS)
        if entropies is None:
            break
        candidate = _improve(best, entropies, radius)
        if (candidate_quality := threshold(candidate, density, quality, steps=6)) < quality:
            best, quality = candidate, candidate_quality
    return best
