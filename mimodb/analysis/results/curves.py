"""Curves of capacity against SNR, and the SNR that a curve requires for a rate.

A curve here is a `Series`, which holds measured rates. Its `spec`, of the class `Curve`, holds no numbers and only says
what was simulated. A point is a curve at one SNR. Each seed that was simulated at a point is a run with its own id, and
the runs of a point are pooled.

Curves with the same antennas and seed are simulated on the same random samples, so much of their sampling error cancels
in the gap between their required SNRs. To measure how much, the samples are dealt into `GROUPS` groups by their index,
and each group's contribution to a point's error is stored. Those contributions are the paired errors. The squared
distance between two curves' paired errors gives the variance of their gap.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from math import hypot, isnan, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mimodb.analysis.results.inversion import Inverse, Solution
from mimodb.analysis.results.paired_errors import Run, StoredPairedErrors
from mimodb.chain.link import LINK_COLUMNS, Link
from mimodb.chain.titles import with_receiver
from mimodb.measure.paired_errors import GROUPS, PairedErrors, difference_variance
from mimodb.options.limits import MAX_SNR
from mimodb.spec.curves import Curve

# The share of the interpolation error that is independent between two curves. It was measured by leaving out points
# of 31 curves.
_INDEPENDENT_INTERPOLATION = 0.3
# A layer's capacity rises by at most 1/3 bit per dB. A suboptimal demodulator can catch up faster, so this is twice
# that.
_STEEPEST_SLOPE = 2 / 3


class Measured(NamedTuple):
    """A value and its standard error. Both are NaN if the value is unknown."""

    value: float
    stderr: float

    def minus(self, other: "Measured") -> "Measured":
        """Return this value minus `other`, assuming that their errors are independent."""
        return Measured(self.value - other.value, hypot(self.stderr, other.stderr))

    @property
    def is_known(self) -> bool:
        return not isnan(self.value)

    @property
    def is_significant(self) -> bool:
        """Whether the value is more than two standard errors away from 0."""
        return abs(self.value) > 2 * self.stderr


UNKNOWN = Measured(nan, nan)


class RowKey(NamedTuple):
    """The key that matches a row of a result table to its curve: the demodulator's label and the link's options."""

    label: str
    options: tuple[object, ...]

    @classmethod
    def of(cls, row: Mapping[Any, Any]) -> "RowKey":
        """Return the key of a row that has the column `demodulator` and the columns of a link."""
        return cls(row["demodulator"], tuple(row[name] for name in LINK_COLUMNS))


def receiver_name(row: Mapping[Any, Any]) -> str:
    """Return the label in a row's column `demodulator`, followed by the receiver options of the row's link."""
    return _receiver_name(RowKey.of(row))


@lru_cache(4096)
def _receiver_name(key: RowKey) -> str:
    return with_receiver(key.label, Link.of(dict(zip(LINK_COLUMNS, key.options, strict=True))))


@dataclass(frozen=True, eq=False)
class Series:
    """One demodulator's ergodic capacity, ε-capacity or iterative rate on one link, as a function of the SNR.

    The lists have one entry per point, in order of ascending SNR. All rates are in bits per channel use (bpcu).
    """

    spec: Curve  # the link, the demodulator and the other settings of the simulation
    label: str  # the demodulator's name as it is shown
    snrs: list[float]  # in dB
    values: list[float]  # the rates
    stderrs: list[float]
    point_ids: list[int]
    samples: int  # the most vectors, or channels for an ε-capacity, at any point, counting one seed of each
    epsilon: float | None = None  # the outage probability of an ε-capacity
    notes: Sequence[str | None] = ()  # why each point may mislead; a note begins with its short name and a colon
    stored_errors: StoredPairedErrors | None = None  # loads the points' paired errors from the database
    share: float = 1.0  # the factor by which `with_share` has scaled the stored rates

    @cached_property
    def name(self) -> str:
        """The whole receiver's name, which is the label and any receiver options, as in "mmse, ls estimator"."""
        return with_receiver(self.label, self.spec.link)

    @property
    def max_rate(self) -> float:
        """The rate in bpcu at code rate 1."""
        return self.share * self.spec.link.bits_per_vector

    def with_share(self, share: float) -> "Series":
        """Return the curve of the net rate that remains if only this share of the channel uses carries data."""
        values = [share * value for value in self.values]
        stderrs = [share * stderr for stderr in self.stderrs]
        return replace(self, values=values, stderrs=stderrs, share=share * self.share)

    @property
    def row_key(self) -> RowKey:
        return RowKey.of(self.spec.link.columns | {"demodulator": self.label})

    @cached_property
    def _solve(self) -> Callable[[float], Solution | None]:
        """The inverse of the curve, as a function of the rate that caches its results."""
        inverse = self._inverse
        share = self.share
        return cache(lambda rate: inverse(rate / share))

    @cached_property
    def _inverse(self) -> Inverse:
        """The inverse of the rates before any scaling by `share`, since the stored paired errors refer to those."""
        link = self.spec.link
        layers = min(link.layers, link.rx) if self.spec.demodulator == "gaussian-bound" else 0
        values = [value / self.share for value in self.values]
        stderrs = [stderr / self.share for stderr in self.stderrs]
        return Inverse(self.snrs, values, stderrs, link.bits_per_vector, layers)

    def encloses(self, rate: float) -> bool:
        """Return whether the curve crosses `rate` between two stored points."""
        return self._inverse.encloses(rate / self.share)

    def starts_above(self, rate: float) -> bool:
        """Return whether the curve reaches `rate` already at its lowest stored SNR.

        That SNR is then an upper bound on the required SNR, and nothing more is known about it.
        """
        return self.values[0] >= rate

    def least_snr_beyond(self, rate: Any) -> Any:
        """Return a lower bound in dB on the SNR for rates that the curve has not reached at its highest stored SNR.

        Other rates, and all those of a curve that is known up to MAX_SNR, get infinity.
        """
        slope = _STEEPEST_SLOPE * self.share * self.spec.link.layers
        is_open = (rate > max(self.values)) & (rate < self.max_rate) & (self.snrs[-1] < MAX_SNR)
        return np.where(is_open, self.snrs[-1] + (rate - self.values[-1] - 2 * self.stderrs[-1]) / slope, np.inf)

    def required_snr(self, rate: float) -> "RequiredSnr":
        """Return the SNR required for `rate`, with what is needed for the standard error of a gap to another curve."""
        return RequiredSnr(self, self._solve(rate))

    def required(self, rate: float) -> Measured:
        """Return the lowest SNR in dB at which the curve reaches `rate`, or UNKNOWN if no two points enclose it."""
        return self.required_snr(rate).snr

    def short_notes(self, rate: float) -> list[str]:
        """Return the short names of the notes on the points that enclose the rate, or else on the nearest point."""
        if not any(self.notes):
            return []
        solution = self._solve(rate)
        indices = solution.weights if solution else [int(np.abs(np.subtract(self.values, rate)).argmin())]
        return list(dict.fromkeys(note.partition(":")[0] for k in indices if (note := self.notes[k])))

    def required_snr_array(self, rates: np.ndarray) -> "RequiredSnrArray":
        return RequiredSnrArray(self, [self.required_snr(rate) for rate in rates.tolist()])

    @cached_property
    def _pooled_runs(self) -> list[Run]:
        """The runs of all those points that were pooled from several seeds."""
        pooled = self.stored_errors.pooled if self.stored_errors else {}
        return [run for id_ in self.point_ids for run in pooled.get(id_, ())] if pooled else []

    @property
    def run_ids(self) -> list[int]:
        """The ids of the curve's points, including those of every seed that was pooled into them."""
        return sorted({*self.point_ids, *(run.point_id for run in self._pooled_runs)})

    @cached_property
    def _seeds(self) -> set[int]:
        return {self.spec.seed, *(run.seed for run in self._pooled_runs)}

    def shares_samples(self, other: "Series") -> bool:
        """Return whether both curves use the same random samples: they have equal antenna counts and a common seed."""
        mine, theirs = self.spec.link, other.spec.link
        return (mine.tx, mine.rx) == (theirs.tx, theirs.rx) and not self._seeds.isdisjoint(other._seeds)

    def frame(self) -> pd.DataFrame:
        """Return the points as a table with the columns `snr_db`, `capacity` and `stderr`."""
        return pd.DataFrame({"snr_db": self.snrs, "capacity": self.values, "stderr": self.stderrs})


class RequiredSnr:
    """The SNR that a curve requires for a rate.

    `snr` is in dB, and its standard error combines the sampling error with `interpolation_error`. If no two stored
    points enclose the rate, `solution` is None and `snr` is UNKNOWN.
    """

    def __init__(self, series: Series, solution: Solution | None) -> None:
        self.series = series
        self.solution = solution
        self.snr = (
            Measured(solution.snr_db, hypot(solution.noise, solution.interpolation_error)) if solution else UNKNOWN
        )
        self.interpolation_error = solution.interpolation_error if solution else nan

    @property
    def weights(self) -> dict[int, float]:
        """The dB by which the SNR falls if a point's rate rises by 1 bpcu, for the ids of the two enclosing points."""
        return (
            {self.series.point_ids[k]: weight for k, weight in self.solution.weights.items()} if self.solution else {}
        )

    @property
    def bracket(self) -> list[float]:
        """The two stored SNRs in dB that enclose the required SNR, or an empty list if it is unknown."""
        return [self.series.snrs[k] for k in self.solution.weights] if self.solution else []

    @cached_property
    def paired_errors(self) -> PairedErrors | None:
        """The SNR's sampling error in dB, split by groups of samples, or None if that is not available."""
        stored_errors = self.series.stored_errors
        return stored_errors.weighted(self.weights, self.series.point_ids) if stored_errors and self.solution else None

    def minus(self, other: "RequiredSnr") -> Measured:
        """Return this SNR minus `other`, in dB.

        The standard error is that of a paired comparison if both curves share their samples and have stored paired
        errors. Otherwise their errors count as independent.
        """
        if self is other and self.solution:
            return Measured(0.0, 0.0)
        gap = self.snr.minus(other.snr)
        if not (self.series.shares_samples(other.series) and self.paired_errors and other.paired_errors):
            return gap
        return Measured(
            gap.value,
            float(
                _paired_gap_stderr(
                    self.paired_errors, other.paired_errors, self.interpolation_error, other.interpolation_error
                )
            ),
        )


def fetch_paired_errors(required_snrs: Iterable[RequiredSnr]) -> None:
    """Load the paired errors of many required SNRs in advance, to avoid one database query for each curve."""
    ids_to_fetch: dict[StoredPairedErrors, list[int]] = {}
    for required_snr in required_snrs:
        if required_snr.series.stored_errors:
            ids_to_fetch.setdefault(required_snr.series.stored_errors, []).extend(required_snr.weights)
    for stored_errors, point_ids in ids_to_fetch.items():
        stored_errors.fetch(point_ids)


class RequiredSnrArray:
    """The SNRs that one curve requires for many rates.

    `snrs` and `stderrs` are in dB and have shape (rates,). They are NaN where the SNR is unknown.
    """

    def __init__(self, series: Series, required_snrs: list[RequiredSnr]) -> None:
        self._series = series
        self._required_snrs = required_snrs
        self.snrs, self.stderrs = np.array([required_snr.snr for required_snr in required_snrs]).reshape(-1, 2).T
        self._interpolation_errors = np.array([required_snr.interpolation_error for required_snr in required_snrs])

    @cached_property
    def _paired_errors(self) -> PairedErrors:
        """The paired errors of all rates, stacked along a leading axis.

        A rate without any gets NaN as its `ungrouped` error, which is the part that the groups do not represent. The
        NaN makes `gap_errors` fall back on independent errors.
        """
        rows = [
            required_snr.paired_errors or PairedErrors(np.zeros(GROUPS, np.float32), nan)
            for required_snr in self._required_snrs
        ]
        return PairedErrors(*map(np.array, zip(*rows, strict=True)))

    def gap_errors(self, other: "RequiredSnrArray") -> np.ndarray:
        """Return the standard error in dB of the gap to `other` at each rate, as `RequiredSnr.minus` computes it."""
        independent = np.hypot(self.stderrs, other.stderrs)
        if not (self._required_snrs and self._series.shares_samples(other._series)):
            return independent
        paired = _paired_gap_stderr(
            self._paired_errors, other._paired_errors, self._interpolation_errors, other._interpolation_errors
        )
        return np.where(np.isnan(paired), independent, paired)


def _paired_gap_stderr(
    first: PairedErrors, second: PairedErrors, first_interpolation: Any, second_interpolation: Any
) -> Any:
    """Return the standard error in dB of the gap between two SNRs that were estimated from the same samples.

    The last two arguments are the SNRs' interpolation errors in dB. Curves bend alike, so most of that error is common
    to both, and cancels too. The share that counts as independent is 30%, which makes a correlation of 1 − 0.3² = 0.91.
    """
    return (
        first.variance_of_difference(second)
        + difference_variance(first_interpolation, second_interpolation, _INDEPENDENT_INTERPOLATION)
    ) ** 0.5


def rate_grid(bits_per_vector: int) -> np.ndarray:
    """Return up to 200 evenly spaced, round rates in bpcu, strictly between 0 and `bits_per_vector`.

    The step is the finest that this limit allows, which gives about 80 rates or more.
    """
    step = next(step for step in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0) if bits_per_vector / step <= 200)
    return (np.arange(1, round(bits_per_vector / step)) * step).round(2)
