"""Correction of the quantiles of R_H for sampling noise, by simulation extrapolation (Cook and Stefanski, 1994).

R_H is the system capacity given one channel. The noise in its estimates widens their distribution over the channels.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

_GRID = 4096  # Noise is added by convolution, on a grid of this many cells over the range of the rates.
# Noise is added twice, with these multiples of the estimates' variance. They are one variance apart, as far as
# the extrapolation goes back. The first is above 0, since that smooths the steps of the empirical distribution.
_LESS, _MORE = 0.25, 1.25
# Added noise is truncated at this many of its standard deviations. Times √_MORE that is 2.9, just short of the three
# standard errors from a target rate at which a channel gets no more samples, so such channels do not cross it.
_TRUNCATION = 2.6
# The stated variances may be off by this share. For Gaussian LLRs with means from 0.1 to 12 and for their signs, the
# jackknife's variance of a rate was 0.71 to 1.36 of the true one with 64 vectors, and 0.88 to 1.20 with more.
_VARIANCE_TOLERANCE = 0.35


class Band(NamedTuple):
    """A range of rates, in bpcu."""

    low: float
    high: float

    @classmethod
    def around_quantile(cls, rates: np.ndarray, epsilon: float) -> Self:
        """Return a band that holds the true ε-quantile: the sample's, ± three standard deviations of its rank."""
        ordered = np.concatenate([[-np.inf], np.sort(rates), [np.inf]])
        rank = epsilon * len(rates)
        margin = 3 * np.sqrt(epsilon * (1 - epsilon) * len(rates))
        low, high = np.clip([np.floor(rank - margin), np.ceil(rank + margin) + 1], 0, len(rates) + 1).astype(int)
        return cls(ordered[low], ordered[high])

    def distance(self, rates: np.ndarray) -> np.ndarray:
        """Return how far each rate lies outside the band, or 0 for a rate inside it."""
        return np.maximum(rates - self.high, 0) + np.maximum(self.low - rates, 0)


def _window(shares: np.ndarray, count: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the probabilities that lie `reach` standard deviations below and above `shares` on a normal scale.

    A window is moved inward until three of the `count` values lie beyond each of its ends, since a quantile further out
    would rest on only one or two values.
    """
    end = -ndtri(min(3 / count, 0.25))
    centres = np.clip(ndtri(shares), min(reach - end, 0), max(end - reach, 0))
    return ndtr(centres - reach), ndtr(centres + reach)


def local_spread(rates: np.ndarray, share: float) -> float:
    """Return the standard deviation of a normal law that has the slope of the `rates` at the quantile `share`."""
    low, high = np.quantile(rates, np.ravel(_window(np.array([share]), len(rates), 0.5)))
    return float(high - low)


def quantile_shifts(rates: np.ndarray, stderrs: np.ndarray, ranks: np.ndarray, ceiling: float) -> np.ndarray:
    """Return what to add to the sorted rates at these `ranks` (from 1) to remove the effect of their noise.

    The result has the shape (3, ranks): the best estimate, the least and the most. `ceiling` is the highest possible
    rate.

    Adding more noise shows in which direction it moves each quantile, and how fast. Extrapolating back is exact to
    first order for any smooth distribution, and exact for a normal one even if the noise makes up all of its spread.
    """
    count = len(rates)
    shares = (ranks - 0.5) / count
    probabilities = np.array([shares, *_window(shares, count, 0.5)])  # The two ends lie one standard deviation apart.
    highest = max(ceiling, rates.max())  # Noise does not lift an estimate above this, so added noise must not either.
    (less, _, _), (more, below, above) = (
        np.minimum(_noisier(rates, stderrs, times, probabilities), highest) for times in (_LESS, _MORE)
    )
    summed = np.append(0, np.cumsum(stderrs[np.argsort(rates)] ** 2))
    # The noise at a quantile is the mean over its neighbours, which make up 12% of the channels at the median.
    first, last = (np.array(_window(shares, count, 0.15)) * count + [[0], [1]]).astype(int)
    variance = (summed[last] - summed[first]) / (last - first) + 1e-18
    # This is the ratio of the noise's variance to that of the estimates near each quantile, and is at most 1.
    noise_share = variance / np.maximum((above - below) ** 2 - _MORE * variance, variance)
    slope = (more - less) * (np.sqrt(1 + _MORE * noise_share) + np.sqrt(1 + _LESS * noise_share))
    assumed = np.array([[1], [1 - _VARIANCE_TOLERANCE], [1 + _VARIANCE_TOLERANCE]])
    shifts = -slope / (_MORE - _LESS) * assumed / (1 + np.sqrt(np.maximum(1 - assumed * noise_share, 0)))
    return np.array([shifts[0], shifts.min(axis=0), shifts.max(axis=0)])


def _noisier(rates: np.ndarray, stderrs: np.ndarray, times: float, shares: np.ndarray) -> np.ndarray:
    """Return the quantiles at `shares` of the rates after adding normal noise with `times` their variance."""
    margin = np.sqrt(_MORE) * _TRUNCATION * stderrs.max()
    edges, step = np.linspace(rates.min() - margin, rates.max() + margin, _GRID + 1, retstep=True)
    cells = np.minimum((rates - edges[0]) / step, _GRID - 1).astype(int)
    offsets = (np.arange(-_GRID // 2, _GRID // 2 + 1) - 0.5) * step
    spectrum = np.zeros(_GRID // 2 + 1, complex)
    for stderr in np.unique(stderrs):
        weights = np.diff(ndtr(np.clip(offsets / max(stderr * np.sqrt(times), 1e-3 * step), -_TRUNCATION, _TRUNCATION)))
        blur = np.fft.rfft(np.fft.ifftshift(weights / weights.sum()))
        spectrum += np.fft.rfft(np.bincount(cells[stderrs == stderr], minlength=_GRID)) * blur
    below = np.append(0, np.maximum(np.fft.irfft(spectrum), 0).cumsum())
    return np.interp(shares, below / below[-1], edges)
