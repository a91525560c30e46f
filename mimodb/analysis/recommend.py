"""Design guidelines: the antennas, constellation and demodulator for a rate (the paper's section VIII)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, nan

import numpy as np
import pandas as pd

from mimodb.analysis.curves import Series
from mimodb.analysis.dataset import Dataset
from mimodb.analysis.ranking import check_rates
from mimodb.analysis.switching import reigns
from mimodb.analysis.words import link_columns
from mimodb.errors import MimodbError

_CHEAPER = 0.85  # a smaller saving than this could be timing noise
_NEAREST_POINTS = 5


@dataclass(frozen=True)
class Limits:
    max_tx: int | None = None
    max_code_rate: float = 1.0

    def candidates(self, series: Sequence[Series], rate: float = 0.0) -> list[Series]:
        if not 0 < self.max_code_rate <= 1:
            raise MimodbError(f"--max-code-rate must be above 0 and at most 1, got {self.max_code_rate:g}")
        return [
            each
            for each in series
            if each.spec.output != "bound"
            and each.spec.link.tx <= (inf if self.max_tx is None else self.max_tx)
            and rate < each.spec.link.bits_per_vector
            and rate <= self.max_code_rate * each.spec.link.bits_per_vector + 1e-9
        ]


def like_for_like(series: Sequence[Series]) -> dict[tuple[int, str, int, bool], list[Series]]:
    """Curves by what a designer cannot choose: receive antennas, channel and CSI."""
    groups: dict[tuple[int, str, int, bool], list[Series]] = {}
    for each in series:
        link = each.spec.link
        groups.setdefault((link.rx, link.channel, link.pilots, link.known_noise), []).append(each)
    return groups


def choices(dataset: Dataset, candidates: Sequence[Series], rate: float) -> pd.DataFrame:
    """Every candidate that reaches the rate, by SNR. `choice` marks the best and the cheaper Pareto front."""
    needs = sorted(((each.required(rate), each) for each in candidates), key=lambda pair: np.nan_to_num(pair[0].value))
    needs = [(need, each) for need, each in needs if need.is_known]
    cpu, seconds = _costs(dataset, [(each, need.value) for need, each in needs])
    rows, cheapest = list[dict[str, object]](), inf
    for (need, each), cost in zip(needs, seconds, strict=True):
        loss, link = need.minus(needs[0][0]), each.spec.link
        choice = "best" if not rows else "cheaper" if cost < _CHEAPER * cheapest else None
        cheapest = min(cheapest, cost) if choice and cost == cost else cheapest
        rows.append(
            {"rate": rate, "choice": choice, **link_columns(link), "demodulator": each.label}
            | {"code_rate": rate / link.bits_per_vector, "snr_db": need.value, "stderr_db": need.stderr}
            | {"loss_db": loss.value, "tied": bool(rows) and not loss.is_significant}
            | {"ns_per_vector": cost * 1e9, "cpu": cpu, "series": each}
        )
    return pd.DataFrame(rows)


def _costs(dataset: Dataset, needs: Sequence[tuple[Series, float]]) -> tuple[str | None, list[float]]:
    """Seconds a vector near each SNR, since tree searches depend on it, on the kind of CPU that timed the most."""
    timed = dataset.capacity.merge(dataset.costs, on="point_id")
    keys = ["tx", "rx", "modulation", "labeling", "demodulator", "version"]
    curves = dict(iter(timed.groupby(["cpu", *keys])))

    def on(cpu: str) -> list[float]:
        found = []
        for each, snr_db in needs:
            link, spec = each.spec.link, each.spec
            curve = curves.get((cpu, link.tx, link.rx, link.modulation, link.labeling, spec.demodulator, spec.version))
            nearest = [] if curve is None else (curve.snr_db - snr_db).abs().nsmallest(_NEAREST_POINTS).index
            found.append(nan if curve is None else float(curve.seconds[nearest].median()))
        return found

    options = [(cpu, on(cpu)) for cpu in sorted(timed.cpu.unique())]
    return max(options, key=lambda option: np.isfinite(option[1]).sum(), default=(None, [nan] * len(needs)))


def recommend(dataset: Dataset, series: Sequence[Series], rate: float, limits: Limits) -> pd.DataFrame:
    check_rates([rate], series)
    table = choices(dataset, limits.candidates(series, rate), rate)
    if table.empty:
        raise MimodbError(
            f"no stored configuration reaches {rate:g} bpcu within those limits and its stored SNRs; "
            f"loosen them, or see `mimodb rank --rate {rate:g}` for what to enqueue"
        )
    return table[table.choice.notna()].drop(columns="series").reset_index(drop=True)


def switching_table(series: Sequence[Series], limits: Limits) -> pd.DataFrame:
    """For adaptive modulation: the best configuration for each range of rates."""
    candidates = limits.candidates(series)
    rows = [
        {"from_rate": reign.low, "to_rate": reign.high}
        | {
            "from_snr_db": reign.series.required(reign.low).value,
            "to_snr_db": reign.series.required(reign.high).value,
        }
        | link_columns(reign.series.spec.link)
        | {"demodulator": reign.series.label}
        for reign in (reigns(candidates, limits.max_code_rate) if candidates else [])
    ]
    return pd.DataFrame(rows)
