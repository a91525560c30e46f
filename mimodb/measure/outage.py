"""The distribution of R_H, the system capacity given one channel, from noisy estimates for many channels.

Adaptive sampling measures a channel again, with more vectors, while its estimate is close to a target: a rate, or the
ε-quantile of the rates. Rates are in bits per channel use (bpcu).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple, Self

import numpy as np
from scipy.special import bdtrik

from mimodb.measure.intervals import TAIL, proportion_interval
from mimodb.measure.noise import Band, quantile_shifts
from mimodb.measure.paired_errors import PairedErrors, group_sums

_KNOTS = 2048  # the most ranks at which a distribution is kept
_LEAST_OUTAGES = 10  # the fewest channels on either side of a quantile
# Adaptive sampling does not repeat the estimates that happened to fall far from its targets. Those can be biased by
# this many standard errors, which is the mean of a normal error whose lowest third is cut off.
_SELECTION_BIAS = 0.5


class Estimate(NamedTuple):
    """A value with its 95% confidence interval."""

    value: float
    ci_low: float
    ci_high: float


def channels_needed(epsilon: float) -> int:
    """Return the fewest channels (fading blocks) that put ten channels on either side of the ε-quantile."""
    return ceil(_LEAST_OUTAGES / min(epsilon, 1 - epsilon) - 1e-6)


@dataclass(frozen=True)
class ChannelRates:
    """The stored raw result for a batch of channels: the quantised R_H of each, with its standard error."""

    step: float  # the quantisation step, in bpcu
    rate_steps: np.ndarray  # R_H lies between this many steps and one more.
    stderr_steps: np.ndarray
    samples: np.ndarray  # the number of vectors behind each estimate, or 0 where it is exact
    vectors: int  # the total number of vectors that were simulated

    @classmethod
    def of(cls, rates: np.ndarray, stderrs: np.ndarray, samples: np.ndarray | int, vectors: int) -> Self:
        """Quantise rates and standard errors, in bpcu and of shape (channels,), to 16 bits."""
        step = 2.0 ** (np.frexp(max(rates.max(), stderrs.max(), 1e-3))[1] - 16)
        in_steps = np.floor(np.maximum([rates, stderrs], 0) / step)
        coarse = np.exp2(np.round(np.log2(np.maximum(in_steps[1], 0.1)) * 4) / 4)  # four values per octave
        columns = np.array(np.broadcast_arrays(in_steps[0], np.minimum(coarse, 65535), samples), np.int64)
        return cls(step, columns[0], columns[1], columns[2], vectors)

    @property
    def rates(self) -> np.ndarray:
        """The R_H of every channel, in bpcu."""
        return (self.rate_steps + 0.5) * self.step

    @property
    def stderrs(self) -> np.ndarray:
        """The standard error of every channel's R_H, in bpcu."""
        return self.stderr_steps * self.step


@dataclass(frozen=True)
class Distribution:
    """The distribution of R_H over the channels, as its values at selected ranks."""

    ranks: np.ndarray  # The ranks count from 1. They include every rank in the tails, and fewer in between.
    rates: np.ndarray  # (3, ranks), in bpcu: the estimate, and the least and the most that its noise allows
    trials: int  # the effective number of independent channels
    population: int = 0  # the number of distinct channels in a channel file, or 0 for a channel model

    @classmethod
    def of(
        cls,
        rates: np.ndarray,
        stderrs: np.ndarray,
        biases: np.ndarray,
        *,
        aims: Sequence[Band] = (),
        ceiling: float = np.inf,
        population: int = 0,
    ) -> Self:
        """Build the distribution from each channel's estimate, its standard error and a bound on its bias.

        `aims` are the rates near which adaptive sampling measured channels again. `ceiling` is the highest possible
        rate.
        """
        ranks = _knots(len(rates))
        slack = biases
        if aims:
            distance = np.min([band.distance(rates) for band in aims], axis=0)
            slack = biases + _SELECTION_BIAS * stderrs * (distance > stderrs)
        ordered = np.sort([rates, rates - slack, rates + slack])[:, ranks - 1]
        if stderrs.any():
            best, least, most = ordered + quantile_shifts(rates, stderrs, ranks, ceiling)
            ordered = np.array([np.sort(best), np.minimum.accumulate(least[::-1])[::-1], np.maximum.accumulate(most)])
        trials = min(len(rates), population or len(rates))
        return cls(ranks, np.clip(ordered, 0, ceiling).astype(np.float32), trials, population)

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """Combine the distributions of independent simulations.

        Those of one channel file draw from the same channels, so together they have fewer `trials` than their sum.
        """
        if len(parts) == 1:
            return parts[0]
        total = sum(part.channels for part in parts)
        population = parts[0].population
        ranks = _knots(total)
        rows = []
        for row in range(3):
            rates = np.sort(np.concatenate([part.rates[row] for part in parts]))
            counts = sum(np.interp(rates, part.rates[row], part.ranks, left=0).astype(int) for part in parts)
            rows.append(rates[np.searchsorted(counts, ranks)])
        shared = 1 / population if population else 0.0
        variance = shared + sum((part.channels / total) ** 2 * (1 / part.trials - shared) for part in parts)
        return cls(ranks, np.array(rows), round(1 / variance), population)

    @property
    def channels(self) -> int:
        """The number of channels that were simulated."""
        return int(self.ranks[-1])

    def outage(self, rate: float) -> Estimate:
        """Return the outage probability P(R_H < rate)."""
        just_below = rate * (1 - 1e-12)
        share, most, least = (int(np.interp(just_below, row, self.ranks, left=0)) / self.channels for row in self.rates)
        return Estimate(share, *proportion_interval(least * self.trials, most * self.trials, self.trials))

    def capacity(self, epsilon: float) -> Estimate:
        """Return the ε-capacity in bpcu, which is the largest rate whose outage probability is below ε."""
        ranks = self._ranks_at(epsilon)
        return Estimate(*(float(np.interp(rank, self.ranks, row)) for rank, row in zip(ranks, self.rates, strict=True)))

    def _ranks_at(self, epsilon: float) -> np.ndarray:
        """Return the rank of the ε-quantile, and the ranks of the lower and the upper end of its interval."""
        few, many = bdtrik([TAIL, 1 - TAIL], self.trials, epsilon) + 0.5
        return np.array([epsilon * (self.trials + 1), few, many + 1]) * self.channels / self.trials

    def paired_errors(self, epsilon: float, rates: np.ndarray) -> PairedErrors:
        """Return the error of the ε-capacity in a form for comparing estimates from the same channels.

        `rates` is in the order of simulation. The sampling error of a quantile is determined by which channels fall
        below it.
        """
        _, low, high = self.capacity(epsilon)
        _, few, many = np.interp(self._ranks_at(epsilon), self.ranks, self.rates[0])
        count = max(round(epsilon * len(rates)), 1)
        is_above = np.ones(len(rates))
        is_above[np.argsort(rates, kind="stable")[:count]] = 0
        stderr = (many - few) / 3.92  # A 95% interval is 2 · 1.96 standard errors wide.
        widening = max(high - low - (many - few), 0) / 3.92
        one_channel = stderr / np.sqrt(min(count, len(rates) - count + 1))
        return PairedErrors.of_groups(group_sums(is_above - is_above.mean()), stderr, one_channel, widening)


def _knots(channels: int) -> np.ndarray:
    """Return the ranks at which a distribution is kept. Their spacing follows the standard error of a count."""
    return np.unique(1 + ((channels - 1) * np.sin(np.linspace(0, np.pi / 2, _KNOTS)) ** 2).round().astype(np.int64))
