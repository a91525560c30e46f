"""Design guidelines: the antennas, constellation and demodulator for a rate (the paper's section VIII)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, isnan, nan

import numpy as np
import pandas as pd

from mimodb.analysis.rankings.ranking import check_rates
from mimodb.analysis.rankings.switching import best_ranges
from mimodb.analysis.results.curves import Series, fetch_paired_errors
from mimodb.analysis.results.dataset import Dataset, by_link
from mimodb.chain.link import LINK_COLUMNS, defaults_of, with_later_columns_last
from mimodb.chain.stage import Role
from mimodb.errors import MimodbError
from mimodb.spec.curves import demodulator_version

_CHEAPER = 0.85  # a smaller saving than this could be timing noise
_NEAREST_POINTS = 5
HIGH_CODE_RATE = 0.95  # about the highest that standards offer


@dataclass(frozen=True)
class Limits:
    max_tx: float | None = None
    max_code_rate: float = 1.0

    def candidates(self, series: Sequence[Series], rate: float = 0.0) -> list[Series]:
        if not 0 < self.max_code_rate <= 1:
            raise MimodbError(f"--max-code-rate must be above 0 and at most 1, got {self.max_code_rate:g}")
        return [
            each
            for each in series
            if not each.spec.is_bound
            and each.spec.link.tx <= (inf if self.max_tx is None else self.max_tx)
            and rate < each.spec.link.bits_per_vector
            and rate <= self.max_code_rate * each.spec.link.bits_per_vector + 1e-9
        ]


def like_for_like(series: Sequence[Series]) -> list[list[Series]]:
    """Group curves by what a designer cannot choose, which is the options of the environment's stages."""
    groups: dict[tuple[object, ...], list[Series]] = {}
    environment = defaults_of(Role.ENVIRONMENT)
    for curve in series:
        groups.setdefault(tuple(getattr(curve.spec.link, name) for name in environment), []).append(curve)
    return list(groups.values())


def choices(dataset: Dataset, candidates: Sequence[Series], rate: float) -> pd.DataFrame:
    """Every candidate that reaches the rate, by SNR. `choice` marks the best and the cheaper Pareto front.

    Curves that are past the rate at a lower SNR than any other needs come first, as contenders. Since their own
    need is not known, there is then no best, and no loss against it.
    """
    asked = [each.required_snr(rate) for each in candidates]
    needs = sorted(
        (required_snr for required_snr in asked if required_snr.snr.is_known), key=lambda required_snr: required_snr.snr
    )
    least = needs[0].snr.value if needs else inf
    ahead = [
        required_snr
        for required_snr in asked
        if required_snr.series.is_past(rate) and required_snr.series.snrs[0] < least
    ]
    needs = (
        sorted(ahead, key=lambda required_snr: (required_snr.series.snrs[0], -required_snr.series.values[0])) + needs
    )
    fetch_paired_errors(needs)
    cpu, seconds = _costs(dataset, [(n.series, n.snr.value if n.snr.is_known else n.series.snrs[0]) for n in needs])
    rows, cheapest = list[dict[str, object]](), inf
    for required_snr, cost in zip(needs, seconds, strict=True):
        each, snr, loss, link = (
            required_snr.series,
            required_snr.snr,
            required_snr.minus(needs[0]),
            required_snr.series.spec.link,
        )
        choice = "cheaper" if cost < _CHEAPER * cheapest else None
        if not (snr.is_known and rows):
            choice = "best" if snr.is_known else "contender"
        if choice and not isnan(cost):
            cheapest = min(cheapest, cost)
        remarks = [] if snr.is_known else [f"below {each.snrs[0]:g} dB"]
        rows.append(
            {"rate": rate, "choice": choice, **link.columns, "demodulator": each.label}
            | {"code_rate": rate / link.bits_per_vector, "snr_db": snr.value, "stderr_db": snr.stderr}
            | {"loss_db": loss.value, "tied": bool(rows) and loss.is_known and not loss.is_significant}
            | {"ns_per_vector": cost * 1e9, "cpu": cpu, "note": _note(each, rate, remarks)}
            | {"loss_stderr_db": loss.stderr, "series": each}
        )
    return pd.DataFrame(rows)


def _note(series: Series, rate: float, remarks: Sequence[str] = ()) -> str | None:
    is_high = rate > HIGH_CODE_RATE * series.spec.link.bits_per_vector + 1e-9
    high_rate = [f"code rate above {HIGH_CODE_RATE}"] if is_high else []
    return "; ".join([*remarks, *high_rate, *series.short_notes(rate)]) or None


def _costs(dataset: Dataset, needs: Sequence[tuple[Series, float]]) -> tuple[str | None, list[float]]:
    """Seconds a vector near each SNR, since tree searches depend on it, on the kind of CPU that timed the most."""
    timed = dataset.capacity.merge(dataset.costs, on="point_id")
    timed = timed.assign(version=timed.version.map(demodulator_version))
    keys = ["tx", "rx", "modulation", "labeling", "demodulator", "version"]
    curves = dict(iter(timed.groupby(["cpu", *keys])))

    def on(cpu: str) -> list[float]:
        found = []
        for each, snr_db in needs:
            link, spec = each.spec.link, each.spec
            curve = curves.get(
                (cpu, link.tx, link.rx, link.modulation, link.labeling, spec.demodulator, spec.demodulator_version)
            )
            nearest = [] if curve is None else (curve.snr_db - snr_db).abs().nsmallest(_NEAREST_POINTS).index
            found.append(nan if curve is None else float(curve.seconds[nearest].median()))
        return found

    options = [(cpu, on(cpu)) for cpu in sorted(timed.cpu.unique())]
    return max(options, key=lambda option: np.isfinite(option[1]).sum(), default=(None, [nan] * len(needs)))


def recommend(dataset: Dataset, series: Sequence[Series], rate: float, limits: Limits) -> pd.DataFrame:
    check_rates([rate], by_link(series))
    table = choices(dataset, limits.candidates(series, rate), rate)
    if table.empty:
        raise MimodbError(
            f"no stored configuration reaches {rate:g} bpcu within those limits and its stored SNRs; "
            f"loosen them, or see `mimodb rank --rate {rate:g}` for what to enqueue"
        )
    return with_later_columns_last(table[table.choice.notna()].drop(columns="series").reset_index(drop=True))


def switching_table(series: Sequence[Series], limits: Limits) -> pd.DataFrame:
    """For adaptive modulation: the best configuration for each range of rates."""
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
