"""Capacity against SNR, and the SNR that a rate requires."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from math import hypot, nan, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd

from mimodb.experiment.spec import Curve

_TYPICAL_BEND = 0.1  # half of C''/C' per dB at its largest; it sizes the error where only two points are known


class Measured(NamedTuple):
    value: float
    stderr: float

    def minus(self, other: "Measured") -> "Measured":
        """Errors count as independent. Common random numbers correlate them, so this errs on the safe side."""
        return Measured(self.value - other.value, hypot(self.stderr, other.stderr))

    @property
    def is_known(self) -> bool:
        return self.value == self.value

    @property
    def is_significant(self) -> bool:
        return abs(self.value) > 2 * self.stderr


UNKNOWN = Measured(nan, nan)


@dataclass(frozen=True, eq=False)
class Series:
    """One demodulator's ergodic capacity or ε-capacity on one link, by ascending SNR."""

    spec: Curve
    label: str
    snrs: list[float]
    values: list[float]
    stderrs: list[float]
    point_ids: list[int]
    samples: int  # the most at any point: vectors, or channels for an ε-capacity
    epsilon: float | None = None

    @cached_property
    def _reached(self) -> list[float]:
        return list(accumulate(self.values, max))

    def required(self, rate: float) -> Measured:
        """The lowest SNR at which the curve reaches `rate`, or UNKNOWN if no two stored points enclose it.

        Two parabolas pass through the enclosing points, each with one neighbour. Their mean gives the SNR, and their
        difference the interpolation error, which is added to the sampling error.
        """
        i = bisect_left(self._reached, rate) - 1
        if not 0 <= i < len(self.snrs) - 1:
            return UNKNOWN
        width, rise = self.snrs[i + 1] - self.snrs[i], self.values[i + 1] - self.values[i]
        share = (rate - self.values[i]) / rise
        bends = [self._bend(i, neighbour) for neighbour in (i - 1, i + 2) if 0 <= neighbour < len(self.snrs)]
        bend = sum(bends) / len(bends) if bends else 0.0
        place = _root(share, bend)
        if not bends:
            doubt = min(_TYPICAL_BEND * width * place * (1 - place), 0.5)
        else:
            doubt = abs(_root(share, bends[0]) - (place if len(bends) == 2 else share))
        slope = rise * max(1 + bend * (2 * place - 1), 0.1)
        noise = (self.stderrs[i] + place * (self.stderrs[i + 1] - self.stderrs[i])) / slope
        return Measured(self.snrs[i] + place * width, width * hypot(noise, doubt))

    def _bend(self, i: int, neighbour: int) -> float:
        """b in t + b t (t − 1), where t and the curve both run from 0 at point i to 1 at the next."""
        t = (self.snrs[neighbour] - self.snrs[i]) / (self.snrs[i + 1] - self.snrs[i])
        height = (self.values[neighbour] - self.values[i]) / (self.values[i + 1] - self.values[i])
        return min(max((height - t) / (t * (t - 1)), -1.0), 1.0)

    def profile(self, rates: np.ndarray) -> np.ndarray:
        """`required` for many rates: SNRs and errors, shape (2, rates)."""
        return np.array([self.required(rate) for rate in rates.tolist()]).reshape(-1, 2).T

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame({"snr_db": self.snrs, "capacity": self.values, "stderr": self.stderrs})


def _root(share: float, bend: float) -> float:
    return 2 * share / (1 - bend + sqrt(max((1 - bend) ** 2 + 4 * bend * share, 0)))


def rate_grid(bits_per_vector: int) -> np.ndarray:
    """Round rates between 0 and R0, from 80 to 200 of them."""
    step = next(step for step in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0) if bits_per_vector / step <= 200)
    return (np.arange(1, round(bits_per_vector / step)) * step).round(2)
