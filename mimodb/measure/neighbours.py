"""The scatter of a sequence whose neighbouring values are correlated, as those of a dump from slow fading are."""

import numpy as np
from scipy.special import chdtrc, stdtrit

_BATCHES = 1024
_CHANCE = 0.001
_CLEARLY_MORE = 4.0  # standard deviations of the estimate for independent values


class Batches:
    """Sums of consecutive values, in bounded memory."""

    def __init__(self) -> None:
        self._size = 1
        self._count = 0
        self._sums: np.ndarray = np.zeros(0)

    def extend(self, values: np.ndarray) -> None:
        while self._count + len(values) > 2 * _BATCHES * self._size:
            self._sums, self._size = np.bincount(np.arange(len(self._sums)) // 2, self._sums), 2 * self._size
        sums: np.ndarray = np.bincount((self._count + np.arange(len(values))) // self._size, values)
        sums[: len(self._sums)] += self._sums
        self._sums, self._count = sums, self._count + len(values)

    def scatter(self, if_independent: float) -> float:
        """The variance of the total, by Geyer's initial positive sequence of autocovariances.

        Where only a few stretches are independent, it is widened as Student's t widens an interval.
        """
        sums = self._sums[: self._count // self._size]
        count = len(sums)
        if count < 16:
            return if_independent
        sums = sums - sums.mean()
        covariances = np.correlate(sums, sums, "full")[count - 1 :][: count // 8 * 2]
        pairs = covariances.reshape(-1, 2).sum(axis=1)
        kept = max(int(np.logical_and.accumulate(pairs > 0).sum()), 1)
        span = 4 * kept - 1  # the lags on both sides; taking the mean off has cost each of them its share
        total = (2 * pairs[:kept].sum() - covariances[0]) / (1 - span / count) * self._count / (count * self._size)
        if total <= if_independent * (1 + _CLEARLY_MORE * np.sqrt(2 * 3 / count)):
            return if_independent
        return float(total * (stdtrit(count / span, 0.975) / 1.96) ** 2)


def scatter_between(means: np.ndarray, counts: np.ndarray, within: float) -> float:
    """The same for whole dumps, each of which may have seen a single fade: by their means, if those clearly differ."""
    freedom = len(means) - 1
    deviations = means - np.average(means, weights=counts)
    if not freedom or chdtrc(freedom, counts @ deviations**2 * counts.sum() / max(within, 1e-9)) > _CHANCE:
        return within
    shares = counts / counts.sum()
    total = np.sum((counts * deviations) ** 2 / (1 - shares))
    return max(within, float(total * (stdtrit(freedom, 0.975) / 1.96) ** 2))
