"""Capacity against SNR, and the SNR that a rate requires."""

from dataclasses import dataclass
from functools import cached_property
from math import hypot, isnan, nan
from typing import NamedTuple

import numpy as np
import pandas as pd

from mimodb.analysis.inversion import Inverse
from mimodb.spec.curves import Curve


class Measured(NamedTuple):
    value: float
    stderr: float

    def minus(self, other: "Measured") -> "Measured":
        """Errors count as independent. Common random numbers correlate them, so this errs on the safe side."""
        return Measured(self.value - other.value, hypot(self.stderr, other.stderr))

    @property
    def is_known(self) -> bool:
        return not isnan(self.value)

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
    notes: tuple[str, ...] = ()  # why its figures may mislead; each begins with its short name and a colon

    @cached_property
    def _inverse(self) -> Inverse:
        link = self.spec.link
        layers = min(link.tx, link.rx) if self.spec.demodulator == "gaussian-bound" else 0
        return Inverse(self.snrs, self.values, self.stderrs, link.bits_per_vector, layers)

    def encloses(self, rate: float) -> bool:
        return self._inverse.encloses(rate)

    def is_past(self, rate: float) -> bool:
        """Whether it has the rate even at its lowest stored SNR, which is then all that is known of its need."""
        return self.values[0] >= rate

    def required(self, rate: float) -> Measured:
        """The lowest SNR at which the curve reaches `rate`, or UNKNOWN if no two stored points enclose it."""
        found = self._inverse(rate)
        return Measured(*found) if found else UNKNOWN

    def profile(self, rates: np.ndarray) -> np.ndarray:
        """`required` for many rates: SNRs and errors, shape (2, rates)."""
        return np.array([self.required(rate) for rate in rates.tolist()]).reshape(-1, 2).T

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame({"snr_db": self.snrs, "capacity": self.values, "stderr": self.stderrs})


def rate_grid(bits_per_vector: int) -> np.ndarray:
    """Round rates between 0 and R0, from 80 to 200 of them."""
    step = next(step for step in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0) if bits_per_vector / step <= 200)
    return (np.arange(1, round(bits_per_vector / step)) * step).round(2)
