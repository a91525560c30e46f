"""The distribution of R_H over channels, from estimates that are themselves noisy."""

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple, Self

import numpy as np
from scipy.special import bdtrik, ndtr

from mimodb.measure.intervals import TAIL, proportion_interval, with_floor

_GRID = 4096
# The most that estimates of R_H are off on average, in standard errors. Coarse ones are off by more, because
# adaptive sampling leaves those that happened to fall away from its targets.
_FINE_BIAS, _COARSE_BIAS, _FINE_SAMPLES = 0.25, 1.0, 1024
_LEAST_OUTAGES = 10


class Estimate(NamedTuple):
    value: float
    ci_low: float
    ci_high: float


def blocks_needed(epsilon: float) -> int:
    """An ε-quantile needs some channels on either side of it."""
    return ceil(_LEAST_OUTAGES / min(epsilon, 1 - epsilon) - 1e-6)


@dataclass(frozen=True)
class ChannelRates:
    """The tally of an outage experiment."""

    step: float
    rate_steps: np.ndarray  # R_H lies between this many steps and one more
    stderr_steps: np.ndarray
    samples: np.ndarray  # the vectors behind each estimate, or 0 where it is exact
    vectors: int  # all that were simulated

    @classmethod
    def of(cls, rates: np.ndarray, stderrs: np.ndarray, samples: np.ndarray | int, vectors: int) -> Self:
        step = 2.0 ** (np.frexp(max(rates.max(), stderrs.max(), 1e-3))[1] - 16)
        in_steps = np.floor(np.maximum([rates, stderrs], 0) / step)
        coarse = np.exp2(np.round(np.log2(np.maximum(in_steps[1], 0.1)) * 4) / 4)  # four to an octave
        columns = np.array(np.broadcast_arrays(in_steps[0], np.minimum(coarse, 65535), samples), np.int64)
        return cls(step, columns[0], columns[1], columns[2], vectors)

    @property
    def rates(self) -> np.ndarray:
        return (self.rate_steps + 0.5) * self.step

    @property
    def stderrs(self) -> np.ndarray:
        return self.stderr_steps * self.step


@dataclass(frozen=True)
class Distribution:
    """The share of channels whose R_H is below each rate k · step, with the range that the noise allows."""

    step: float
    share: np.ndarray
    least: np.ndarray
    most: np.ndarray
    trials: int  # the number of distinct channels

    @classmethod
    def of(cls, rates: np.ndarray, stderrs: np.ndarray, samples: np.ndarray, trials: int) -> Self:
        """Noise widens the distribution. Adding it once more shows by how much, and that is taken off."""
        step = 2.0 ** np.frexp(rates.max())[1] / _GRID

        def cells(values: np.ndarray) -> np.ndarray:
            return np.bincount(np.clip(values / step, 0, _GRID - 1).astype(int), minlength=_GRID)

        def below(values: np.ndarray) -> np.ndarray:
            return np.append(0, cells(values).cumsum()) / len(rates)

        seen, noisier = below(rates), np.zeros(_GRID + 1)
        for stderr in np.unique(stderrs):
            spread = ndtr((np.arange(-_GRID, _GRID + 1) - 0.5) * step / max(stderr, 1e-9 * step))
            noisier += _slide(cells(rates[stderrs == stderr]), spread) / len(rates)
        widening = noisier - seen
        share = seen - widening * seen * (1 - seen) / np.maximum(noisier * (1 - noisier), 1e-12)
        share = np.maximum.accumulate(np.clip(share, 0, 1))
        slack = np.where(samples > 0, with_floor(stderrs, np.maximum(samples, 1)), 0)
        slack *= np.where(samples >= _FINE_SAMPLES, _FINE_BIAS, _COARSE_BIAS)
        least = np.maximum.accumulate(np.minimum(below(rates + slack) - np.maximum(widening, 0), share))
        most = np.minimum.accumulate(np.maximum(below(rates - slack) - np.minimum(widening, 0), share)[::-1])[::-1]
        share, least, most = np.clip([share, least, most], 0, 1).astype(np.float32)
        return cls(step, share, least, most, trials)

    def outage(self, rate: float) -> Estimate:
        """P(R_H < rate)."""
        grid = np.arange(_GRID + 1) * self.step
        share, least, most = (float(np.interp(rate, grid, curve)) for curve in (self.share, self.least, self.most))
        return Estimate(share, *proportion_interval(least * self.trials, most * self.trials, self.trials))

    def capacity(self, epsilon: float) -> Estimate:
        """The largest rate whose outage is below ε."""
        few, many = bdtrik([TAIL, 1 - TAIL], self.trials, epsilon)
        return Estimate(
            self._quantile(self.share, epsilon),
            self._quantile(self.most, few / self.trials),
            self._quantile(self.least, (many + 1) / self.trials),
        )

    def _quantile(self, curve: np.ndarray, share: float) -> float:
        above = int(np.searchsorted(curve, share))
        if not 0 < above <= _GRID:
            return min(above, _GRID) * self.step
        return float(above - (curve[above] - share) / (curve[above] - curve[above - 1])) * self.step


def _slide(counts: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Σ_c counts[c] · spread[_GRID + k − c] for each grid point k."""
    size = 4 * _GRID
    full = np.fft.irfft(np.fft.rfft(counts, size) * np.fft.rfft(spread, size), size)
    return full[_GRID : 2 * _GRID + 1].round(6)
