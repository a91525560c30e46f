"""Recommend the transmit antennas, the layers, the constellation and the demodulator for a rate.

This automates the design guidelines in section VIII of Fertl, Jaldén and Matz, “Performance Assessment of MIMO-BICM
Demodulators based on System Capacity”. Each candidate is a capacity curve of one demodulator on one link.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isnan, nan

import numpy as np
import pandas as pd

from mimodb.analysis.rankings.ranking import check_rates, why_unknown
from mimodb.analysis.rankings.switching import best_ranges
from mimodb.analysis.results.curves import Series, fetch_paired_errors
from mimodb.analysis.results.dataset import Dataset, by_link
from mimodb.chain.link import LINK_COLUMNS, defaults_of, with_later_columns_last
from mimodb.chain.stage import Role
from mimodb.errors import MimodbError, note
from mimodb.spec.curves import demodulator_version

CHEAPER_SHARE = (
    0.85  # A time counts as shorter only below this share of another. Smaller savings could be timing noise.
)
# The same MMSE equaliser takes many times as long in NumPy as compiled, so a plug-in's time says little of its
# algorithm.
NOT_COMPARABLE = "time not comparable"
_NEAREST_POINTS = 5  # The time at an SNR is the median over this many nearest points.
_DEMODULATOR_SETUP = "layers", "rx", "modulation", "labeling"  # the options that shape the input of a demodulator
HIGH_CODE_RATE = 0.95  # about the highest code rate that standards offer


@dataclass(frozen=True)
class Limits:
    """A designer's limits on the number of transmit antennas and on the code rate."""

    max_tx: float | None = None
    max_code_rate: float = 1.0

    def candidates(self, series: Sequence[Series], rate: float = 0.0) -> list[Series]:
        """Return the curves whose links can carry `rate` in bpcu within these limits, except theoretical bounds."""
        if not 0 < self.max_code_rate <= 1:
            raise MimodbError(f"--max-code-rate must be above 0 and at most 1, got {self.max_code_rate:g}")
        return [
            curve
            for curve in series
            if not curve.spec.is_bound
            and curve.spec.link.tx <= (inf if self.max_tx is None else self.max_tx)
            and rate < curve.max_rate
            and rate <= self.max_code_rate * curve.max_rate + 1e-9
        ]


def by_environment(series: Sequence[Series]) -> list[list[Series]]:
    """Group curves by what a designer cannot choose: the receive antennas, the channel, interference, pilots."""
    groups: dict[tuple[object, ...], list[Series]] = {}
    environment = defaults_of(Role.ENVIRONMENT)
    for curve in series:
        groups.setdefault(tuple(getattr(curve.spec.link, name) for name in environment), []).append(curve)
    return list(groups.values())


def choices(dataset: Dataset, candidates: Sequence[Series], rate: float) -> pd.DataFrame:
    """Tabulate the candidates that reach `rate` in bpcu, in order of the SNR that they require.

    The column `choice` marks the Pareto front of SNR and demodulation time: "best" for the lowest SNR, and "cheaper"
    for a candidate that is clearly faster than all marked ones before it. `loss_db` is the SNR beyond the first row's.

    A curve may already reach the rate at its lowest stored SNR. If that SNR is below every known required SNR, the
    curve may be the best, so it comes first and is marked "contender". So does a curve whose SNRs end before it reaches
    the rate, if it could still reach it first. A contender's required SNR is unknown, so no row is then
    marked "best", and `loss_db` is NaN.
    """
    unsorted = [curve.required_snr(rate) for curve in candidates]
    required_snrs = sorted(
        (required_snr for required_snr in unsorted if required_snr.snr.is_known),
        key=lambda required_snr: required_snr.snr,
    )
    lowest_snr = required_snrs[0].snr.value if required_snrs else inf
    possibly_best = [
        required_snr
        for required_snr in unsorted
        if (required_snr.series.starts_above(rate) and required_snr.series.snrs[0] < lowest_snr)
        or required_snr.series.least_snr_beyond(rate) < lowest_snr < inf
    ]
    required_snrs = (
        sorted(possibly_best, key=lambda required_snr: (required_snr.series.snrs[0], -required_snr.series.values[0]))
        + required_snrs
    )
    fetch_paired_errors(required_snrs)
    cpu, seconds = vector_costs(
        dataset, [(n.series, n.snr.value if n.snr.is_known else n.series.snrs[0]) for n in required_snrs]
    )
    rows = list[dict[str, object]]()
    cheapest = inf
    for required_snr, cost in zip(required_snrs, seconds, strict=True):
        curve = required_snr.series
        snr = required_snr.snr
        loss = required_snr.minus(required_snrs[0])
        link = required_snr.series.spec.link
        choice = "cheaper" if cost < CHEAPER_SHARE * cheapest else None
        if not (snr.is_known and rows):
            choice = "best" if snr.is_known else "contender"
        if choice and not isnan(cost):
            cheapest = min(cheapest, cost)
        remarks = [] if snr.is_known else [why_unknown(curve, rate)]
        remarks += [NOT_COMPARABLE] if curve.spec.has_plugin and not isnan(cost) else []
        rows.append(
            {"rate": rate, "choice": choice, **link.columns, "demodulator": curve.label}
            | {"code_rate": rate / curve.max_rate, "snr_db": snr.value, "stderr_db": snr.stderr}
            | {"loss_db": loss.value, "tied": bool(rows) and loss.is_known and not loss.is_significant}
            | {"ns_per_vector": cost * 1e9, "cpu": cpu, "note": _note(curve, rate, remarks)}
            | {"loss_stderr_db": loss.stderr, "series": curve}
        )
    return pd.DataFrame(rows)


def _note(series: Series, rate: float, remarks: Sequence[str] = ()) -> str | None:
    """Join `remarks`, a warning about a very high code rate and the curve's notes at `rate`, or return None."""
    is_high = rate > HIGH_CODE_RATE * series.max_rate + 1e-9
    high_rate = [f"code rate above {HIGH_CODE_RATE}"] if is_high else []
    return "; ".join([*remarks, *high_rate, *series.short_notes(rate)]) or None


def vector_costs(dataset: Dataset, operating_points: Sequence[tuple[Series, float]]) -> tuple[str | None, list[float]]:
    """Return a kind of CPU, and its demodulation time in seconds per vector for each pair of a curve and an SNR in dB.

    The time is taken near that SNR, since the cost of a tree search depends on it, and over all channels, pilots,
    precoders, DMRS and front ends that the dataset holds. The CPU is the one on which most of the curves were timed,
    and the other curves get NaN.
    """
    timed = dataset.capacity.merge(dataset.costs, on="point_id")
    timed = timed.assign(version=timed.version.map(demodulator_version))
    curves = dict(iter(timed.groupby(["cpu", *_DEMODULATOR_SETUP, "demodulator", "version"])))

    def seconds_on(cpu: str) -> list[float]:
        seconds = []
        for series, snr_db in operating_points:
            spec = series.spec
            link_values = (getattr(spec.link, name) for name in _DEMODULATOR_SETUP)
            curve = curves.get((cpu, *link_values, spec.demodulator, spec.demodulator_version))
            nearest = [] if curve is None else (curve.snr_db - snr_db).abs().nsmallest(_NEAREST_POINTS).index
            seconds.append(nan if curve is None else float(curve.seconds[nearest].median()))
        return seconds

    options = [(cpu, seconds_on(cpu)) for cpu in sorted(timed.cpu.unique())]
    return max(options, key=lambda option: np.isfinite(option[1]).sum(), default=(None, [nan] * len(operating_points)))


def recommend(dataset: Dataset, series: Sequence[Series], rate: float, limits: Limits) -> pd.DataFrame:
    """Return the Pareto front that `choices` marks, for the curves within `limits` and for `rate` in bpcu.

    Raise a `MimodbError` if no such curve reaches the rate.
    """
    check_rates([rate], by_link(series))
    table = choices(dataset, limits.candidates(series, rate), rate)
    if table.empty:
        # `rank` counts bits per resource element that carries data, so a net rate is converted for it.
        data_rates = sorted({rate / curve.share for curve in series if rate < curve.max_rate})
        rank_command = f"mimodb rank --rate {','.join(f'{data_rate:g}' for data_rate in data_rates)}"
        hint = f", or run `{rank_command}` to see which SNRs to enqueue" if data_rates else ", or lower the rate"
        raise MimodbError(
            f"no stored configuration reaches {rate:g} bpcu within those limits and its stored SNRs; loosen the "
            f"limits{hint}"
        )
    passed_over = table[table.choice.isna() & table.series.map(lambda curve: curve.spec.has_plugin)]
    if len(passed_over):
        note(
            f"{'; '.join(passed_over.demodulator.unique())} is neither the best nor measured as cheaper, but a "
            "plug-in's time is not comparable with that of the compiled demodulators"
        )
    return with_later_columns_last(table[table.choice.notna()].drop(columns="series").reset_index(drop=True))


def switching_table(series: Sequence[Series], limits: Limits) -> pd.DataFrame:
    """Tabulate the best configuration for each range of rates, as adaptive modulation would switch between them."""
    candidates = limits.candidates(series)
    rows = [
        {"from_rate": span.low, "to_rate": span.high}
        | {
            "from_snr_db": span.series.required(span.low).value,
            "to_snr_db": span.series.required(span.high).value,
        }
        | span.series.spec.link.columns
        | {"demodulator": span.series.label, "note": _note(span.series, span.high)}
        for span in (best_ranges(candidates, limits.max_code_rate) if candidates else [])
    ]
    columns = ["from_rate", "to_rate", "from_snr_db", "to_snr_db", *LINK_COLUMNS, "demodulator", "note"]
    return with_later_columns_last(pd.DataFrame(rows, columns=columns))
