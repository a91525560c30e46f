"""Link adaptation: the SNR of every MCS that stored results can predict, and the best MCS at each SNR.

An SNR is predicted from a capacity curve and the code's calibration, which is the information that the code was
measured to need on a reference link. A case is one code and decoder with one demodulator, link and kind of fading.
"""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mimodb.analysis.nr.case import Case, Target
from mimodb.analysis.nr.mcs_table import UNCHECKED, McsTable, bler_curves, mcs_frame
from mimodb.analysis.results.curves import Series
from mimodb.analysis.results.dataset import Dataset
from mimodb.chain.link import defaults_of
from mimodb.chain.stage import Role
from mimodb.options.limits import DEFAULT_BLER
from mimodb.spec.curves import BLOCK, FAST

# Link adaptation chooses among a receiver's rows that agree in these columns, and in whether they have DMRS.
SETTING_COLUMNS = [*defaults_of(Role.ENVIRONMENT), "fading", "mcs_table", "prbs", "decoder", "iterations"]
_MAX_STDERR_DB = 1.0


def stored_predictions(dataset: Dataset) -> pd.DataFrame:
    """Return the rows of `mimodb mcs` at `DEFAULT_BLER`, for each capacity curve and calibrated code that fits it.

    Calibrations and checks are read from the whole database, whatever the dataset's filters. Rows without an SNR, or
    with a standard error of 1 dB or more, are dropped. So are the fast-fading rows of a wideband channel that has rows
    for block fading. Gaps are measured among the rows that are kept.
    """
    curves = bler_curves(Dataset(dataset.store))
    references = [case for case in curves if case.code.startswith("mcs:") and case == case.reference]
    table = McsTable(dataset, Target(DEFAULT_BLER), curves)
    cases = [case for series in dataset.ergodic for case in _cases(series, references)]
    unchecked = table.unchecked(cases)
    precise = [case for case in cases if table.row(case)["stderr_db"] < _MAX_STDERR_DB]
    block_fading_channels = {case.link.channel for case in precise if case.link.prbs and case.fading == BLOCK}
    kept = [case for case in precise if case.fading == BLOCK or case.link.channel not in block_fading_channels]
    return mcs_frame([_with_check_note(row, case not in unchecked) for case, row in table.rows(kept).items()])


def _with_check_note(row: dict[str, Any], is_checked: bool) -> dict[str, Any]:
    """Return the row, with a note added if no decoding has checked its prediction."""
    return row if is_checked else row | {"note": "; ".join(filter(None, [row["note"], UNCHECKED]))}


def _cases(series: Series, references: list[Case]) -> Iterator[Case]:
    """Yield a fast-fading and a block-fading case for each calibrated code that fits the link of a capacity curve.

    A theoretical bound has no cases, nor has a link without Gray labeling.
    """
    link = series.spec.link
    for reference in references if not series.spec.is_bound and link.labeling == "gray" else []:
        mcs = reference.transport_block.mcs
        if (mcs.modulation, mcs.layers, mcs.dmrs) == (link.modulation, link.layers, link.dmrs) and link.prbs in (
            None,
            mcs.prbs,
        ):
            for fading in [BLOCK] if link.needs_whole_slots else [FAST, BLOCK]:
                yield reference._replace(link=link, label=series.label, fading=fading, correction=True)


def best_schemes(rows: pd.DataFrame) -> pd.DataFrame:
    """Return those of one receiver's rows whose rate exceeds that of every row with a lower SNR.

    The result is sorted by SNR, and its column `throughput` is in the unit of `rate`, and no longer a share of it.
    """
    ordered = rows.sort_values(["snr_db", "rate"], ascending=[True, False])
    best = ordered[ordered.rate > ordered.rate.cummax().shift(fill_value=0)]
    return best.assign(throughput=best.throughput * best.rate)
