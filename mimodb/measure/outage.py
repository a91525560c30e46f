"""The distribution of R_H over channels, from estimates that are themselves noisy."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple, Self

import numpy as np
from scipy.special import bdtrik

from mimodb.measure.intervals import TAIL, proportion_interval
from mimodb.measure.noise import Band, quantile_shifts
from mimodb.measure.paired_errors import PairedErrors, group_sums

_KNOTS = 2048
_LEAST_OUTAGES = 10
# Adaptive sampling leaves the estimates that happened to fall away from its targets. There they can be off by this
# many standard errors on average, which is the mean of a normal error whose lowest third is cut off.
_SELECTION_BIAS = 0.5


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
    """R_H at some ranks among the channels: the estimate, and the least and most that the noise in it allows."""

    ranks: np.ndarray  # from 1; all of those in the tails, and fewer between them
    rates: np.ndarray  # (3, ranks)
    trials: int  # the number of independent channels that they are worth
    population: int = 0  # the distinct channels of a file, or 0 for a model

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
        """From each channel's estimate, its standard error and the most that it is off on average.

        `aims` are the rates near which adaptive sampling measured channels again.
        """
        ranks, slack = _knots(len(rates)), biases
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
        """Of independent runs. Those on one file draw on the same channels, so they are worth less together."""
        if len(parts) == 1:
            return parts[0]
        total, population = sum(part.channels for part in parts), parts[0].population
        ranks, rows = _knots(total), []
        for row in range(3):
            rates = np.sort(np.concatenate([part.rates[row] for part in parts]))
            counts = sum(np.interp(rates, part.rates[row], part.ranks, left=0).astype(int) for part in parts)
            rows.append(rates[np.searchsorted(counts, ranks)])
        shared = 1 / population if population else 0.0
        variance = shared + sum((part.channels / total) ** 2 * (1 / part.trials - shared) for part in parts)
        return cls(ranks, np.array(rows), round(1 / variance), population)

    @property
    def channels(self) -> int:
        return int(self.ranks[-1])

    def outage(self, rate: float) -> Estimate:
        """P(R_H < rate)."""
        just_below = rate * (1 - 1e-12)
        share, most, least = (int(np.interp(just_below, row, self.ranks, left=0)) / self.channels for row in self.rates)
        return Estimate(share, *proportion_interval(least * self.trials, most * self.trials, self.trials))

    def capacity(self, epsilon: float) -> Estimate:
        """The largest rate whose outage is below ε."""
        ranks = self._ranks_at(epsilon)
        return Estimate(*(float(np.interp(rank, self.ranks, row)) for rank, row in zip(ranks, self.rates, strict=True)))

    def _ranks_at(self, epsilon: float) -> np.ndarray:
        """Of the ε-quantile, and of the ends of its interval."""
        few, many = bdtrik([TAIL, 1 - TAIL], self.trials, epsilon) + 0.5
        return np.array([epsilon * (self.trials + 1), few, many + 1]) * self.channels / self.trials

    def sketch(self, epsilon: float, rates: np.ndarray) -> PairedErrors:
        """Of the ε-capacity, from the channels' `rates` in their order: its error is in which of them fall below it."""
        _, low, high = self.capacity(epsilon)
        _, few, many = np.interp(self._ranks_at(epsilon), self.ranks, self.rates[0])
        count = max(round(epsilon * len(rates)), 1)
        is_above = np.ones(len(rates))
        is_above[np.argsort(rates, kind="stable")[:count]] = 0
        stderr, widening = (many - few) / 3.92, max(high - low - (many - few), 0) / 3.92
        one_channel = stderr / np.sqrt(min(count, len(rates) - count + 1))
        return PairedErrors.of_groups(group_sums(is_above - is_above.mean()), stderr, one_channel, widening)


def _knots(channels: int) -> np.ndarray:
    """Ranks whose spacing follows the standard error of a count."""
    return np.unique(1 + ((channels - 1) * np.sin(np.linspace(0, np.pi / 2, _KNOTS)) ** 2).round().astype(np.int64))
