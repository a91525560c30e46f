"""Link adaptation: every MCS that stored results can predict, and the best one for each SNR."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mimodb.analysis.nr.mcs_table import UNCHECKED, Case, McsTable, bler_curves, mcs_frame
from mimodb.analysis.results.curves import Series
from mimodb.analysis.results.dataset import Dataset
from mimodb.chain.link import defaults_of
from mimodb.chain.stage import Role
from mimodb.spec.curves import BLOCK, FAST

USUAL_BLER = 0.1
SETTING = [*defaults_of(Role.ENVIRONMENT, Role.RECEIVER), "fading", "mcs_table", "prbs", "decoder", "iterations"]
_USELESS_ERROR = 1.0  # dB


def stored_predictions(dataset: Dataset) -> pd.DataFrame:
    """For each curve, with each calibrated code that fits its link. No filter hides a calibration or a check."""
    curves = bler_curves(Dataset(dataset.store))
    plain = [case for case in curves if case.code.startswith("mcs:") and case == case.calibration]
    table = McsTable(dataset, curves, USUAL_BLER)
    cases = [case for each in dataset.ergodic for case in _cases(each, plain)]
    unchecked = table.unchecked(cases)
    rows = mcs_frame([_noted(table.row(case), case not in unchecked) for case in cases])
    rows = rows[rows.stderr_db < _USELESS_ERROR]
    wideband = {each.spec.link.channel for each in dataset.ergodic if each.spec.link.prbs}
    has_blocks = rows.channel.isin(wideband.intersection(rows.channel[rows.fading == BLOCK]))
    return rows[(rows.fading == BLOCK) | ~has_blocks]


def _noted(row: dict[str, Any], is_checked: bool) -> dict[str, Any]:
    return row if is_checked else row | {"note": "; ".join(filter(None, [row["note"], UNCHECKED]))}


def _cases(series: Series, calibrations: list[Case]) -> Iterator[Case]:
    link = series.spec.link
    for plain in calibrations if not series.spec.is_bound and link.labeling == "gray" else []:
        mcs = plain.block.mcs
        if (mcs.modulation, mcs.layers) == (link.modulation, link.tx) and link.prbs in (None, mcs.prbs):
            for fading in (FAST, BLOCK):
                yield plain._replace(link=link, label=series.label, fading=fading, correction=True)


def best_schemes(rows: pd.DataFrame) -> pd.DataFrame:
    """Of one demodulator's rows, those that carry more than all that need less SNR."""
    ordered = rows.sort_values(["snr_db", "rate"], ascending=[True, False])
    best = ordered[ordered.rate > ordered.rate.cummax().shift(fill_value=0)]
    return best.assign(throughput=(1 - best.bler) * best.rate)
