"""Capacity against SNR, and the SNR that a rate requires."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import hypot, isnan, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mimodb.analysis.results.inversion import Inverse, Solution
from mimodb.analysis.results.paired_errors import Run, StoredPairedErrors
from mimodb.chain.link import LINK_COLUMNS
from mimodb.measure.paired_errors import GROUPS, PairedErrors, difference_variance
from mimodb.spec.curves import Curve

# The share of the interpolation error that two curves did not have in common, when 31 curves were thinned out.
_OWN_DOUBT = 0.3


class Measured(NamedTuple):
    value: float
    stderr: float

    def minus(self, other: "Measured") -> "Measured":
        """With independent errors."""
        return Measured(self.value - other.value, hypot(self.stderr, other.stderr))

    @property
    def is_known(self) -> bool:
        return not isnan(self.value)

    @property
    def is_significant(self) -> bool:
        return abs(self.value) > 2 * self.stderr


UNKNOWN = Measured(nan, nan)


class RowKey(NamedTuple):
    """What ties a row of a result table to its curve: the demodulator's label, and the options of the link."""

    label: str
    options: tuple[object, ...]

    @classmethod
    def of(cls, row: Mapping[Any, Any]) -> "RowKey":
        return cls(row["demodulator"], tuple(row[name] for name in LINK_COLUMNS))


@dataclass(frozen=True, eq=False)
class Series:
    """One demodulator's ergodic capacity, ε-capacity or iterative rate on one link, by ascending SNR."""

    spec: Curve
    label: str
    snrs: list[float]
    values: list[float]
    stderrs: list[float]
    point_ids: list[int]
    samples: int  # the most at any point: vectors, or channels for an ε-capacity
    epsilon: float | None = None
    notes: Sequence[str | None] = ()  # why each point may mislead; a note begins with its short name and a colon
    sketches: StoredPairedErrors | None = None

    @property
    def row_key(self) -> RowKey:
        return RowKey.of(self.spec.link.columns | {"demodulator": self.label})

    @cached_property
    def _solve(self) -> Callable[[float], Solution | None]:
        return cache(self._inverse.__call__)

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

    def required_snr(self, rate: float) -> "RequiredSnr":
        return RequiredSnr(self, self._solve(rate))

    def required(self, rate: float) -> Measured:
        """The lowest SNR at which the curve reaches `rate`, or UNKNOWN if no two stored points enclose it."""
        return self.required_snr(rate).snr

    def short_notes(self, rate: float) -> list[str]:
        """Return the short names of the notes on the points that enclose the rate, or else on the nearest point."""
        if not any(self.notes):
            return []
        solution = self._solve(rate)
        places = solution.weights if solution else [int(np.abs(np.subtract(self.values, rate)).argmin())]
        return list(dict.fromkeys(note.partition(":")[0] for k in places if (note := self.notes[k])))

    def profile(self, rates: np.ndarray) -> "Profile":
        return Profile(self, [self.required_snr(rate) for rate in rates.tolist()])

    @cached_property
    def _pooled_runs(self) -> list[Run]:
        pooled = self.sketches.pooled if self.sketches else {}
        return [run for id_ in self.point_ids for run in pooled.get(id_, ())] if pooled else []

    @property
    def run_ids(self) -> list[int]:
        """The ids of its points of every seed."""
        return sorted({*self.point_ids, *(run.point_id for run in self._pooled_runs)})

    @cached_property
    def _seeds(self) -> set[int]:
        return {self.spec.seed, *(run.seed for run in self._pooled_runs)}

    def shares_samples(self, other: "Series") -> bool:
        mine, theirs = self.spec.link, other.spec.link
        return (mine.tx, mine.rx) == (theirs.tx, theirs.rx) and not self._seeds.isdisjoint(other._seeds)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame({"snr_db": self.snrs, "capacity": self.values, "stderr": self.stderrs})


class RequiredSnr:
    """The SNR that a curve requires for a rate."""

    def __init__(self, series: Series, solution: Solution | None) -> None:
        self.series, self.solution = series, solution
        self.snr = Measured(solution.snr_db, hypot(solution.noise, solution.doubt)) if solution else UNKNOWN
        self.doubt = solution.doubt if solution else nan

    @property
    def weights(self) -> dict[int, float]:
        """By the ids of the points."""
        return (
            {self.series.point_ids[k]: weight for k, weight in self.solution.weights.items()} if self.solution else {}
        )

    @property
    def bracket(self) -> list[float]:
        """The two stored SNRs that it lies between, if it is known."""
        return [self.series.snrs[k] for k in self.solution.weights] if self.solution else []

    @cached_property
    def sketch(self) -> PairedErrors | None:
        """In dB."""
        sketches = self.series.sketches
        return sketches.weighted(self.weights, self.series.point_ids) if sketches and self.solution else None

    def minus(self, other: "RequiredSnr") -> Measured:
        """With the paired error, or with independent ones where there is no pairing."""
        if self is other and self.solution:
            return Measured(0.0, 0.0)
        gap = self.snr.minus(other.snr)
        if not (self.series.shares_samples(other.series) and self.sketch and other.sketch):
            return gap
        return Measured(gap.value, float(_paired_error(self.sketch, other.sketch, self.doubt, other.doubt)))


def fetch_paired_errors(needs: Iterable[RequiredSnr]) -> None:
    wanted: dict[StoredPairedErrors, list[int]] = {}
    for required_snr in needs:
        if required_snr.series.sketches:
            wanted.setdefault(required_snr.series.sketches, []).extend(required_snr.weights)
    for sketches, point_ids in wanted.items():
        sketches.fetch(point_ids)


class Profile:
    """A curve's needs at many rates, as arrays. NaN stands for what is not known."""

    def __init__(self, series: Series, needs: list[RequiredSnr]) -> None:
        self._series, self._needs = series, needs
        self.snrs, self.stderrs = np.array([required_snr.snr for required_snr in needs]).reshape(-1, 2).T
        self._doubts = np.array([required_snr.doubt for required_snr in needs])

    @cached_property
    def _sketch(self) -> PairedErrors:
        rows = [required_snr.sketch or PairedErrors(np.zeros(GROUPS, np.float32), nan) for required_snr in self._needs]
        return PairedErrors(*map(np.array, zip(*rows, strict=True)))

    def gap_errors(self, other: "Profile") -> np.ndarray:
        """The errors that `RequiredSnr.minus` gives."""
        independent = np.hypot(self.stderrs, other.stderrs)
        if not (self._needs and self._series.shares_samples(other._series)):
            return independent
        paired = _paired_error(self._sketch, other._sketch, self._doubts, other._doubts)
        return np.where(np.isnan(paired), independent, paired)


def _paired_error(first: PairedErrors, second: PairedErrors, first_doubt: Any, second_doubt: Any) -> Any:
    """Curves bend alike, so most of the error of interpolation is common to both too."""
    return (first.variance_of_difference(second) + difference_variance(first_doubt, second_doubt, _OWN_DOUBT)) ** 0.5


def rate_grid(bits_per_vector: int) -> np.ndarray:
    """Round rates between 0 and R0, from 80 to 200 of them."""
    step = next(step for step in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0) if bits_per_vector / step <= 200)
    return (np.arange(1, round(bits_per_vector / step)) * step).round(2)
