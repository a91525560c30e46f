"""The SNR in dB that a demodulator saves through feedback from a decoder.

It follows from two curves of one demodulator on one link. The `iterative` curve is the rate that is achievable with
feedback, and the `plain` curve is the capacity without feedback.
"""

from collections.abc import Iterable, Sequence

import pandas as pd

from mimodb.analysis.results.curves import UNKNOWN, RowKey, Series


def _by_row(series: Iterable[Series]) -> dict[RowKey, Series]:
    """Index the curves by demodulator and link. Theoretical bounds, which have no demodulator, are left out."""
    return {curve.row_key: curve for curve in series if not curve.spec.is_bound}


def without_feedback(iterative: Sequence[Series], plain: Sequence[Series]) -> list[Series]:
    """Return the curves in `plain` that have the demodulator and the link of a curve in `iterative`."""
    plain_by_row = _by_row(plain)
    return [plain_by_row[key] for key in _by_row(iterative) if key in plain_by_row]


def with_gains(ranking: pd.DataFrame, iterative: Sequence[Series], plain: Sequence[Series]) -> pd.DataFrame:
    """Add the columns `gain_db` and `gain_stderr_db` to a ranking of the `iterative` curves.

    A row's gain is the SNR that its curve in `plain` requires for the row's rate, minus the SNR that its curve in
    `iterative` requires. It is NaN if either SNR is unknown.
    """
    iterated, one_pass = _by_row(iterative), _by_row(plain)  # with and without feedback
    gains = []
    for row in ranking.to_dict("records"):
        key = RowKey.of(row)
        rate = row["rate"]
        is_known = key in iterated and key in one_pass
        gains.append(one_pass[key].required_snr(rate).minus(iterated[key].required_snr(rate)) if is_known else UNKNOWN)
    return ranking.assign(gain_db=[gain.value for gain in gains], gain_stderr_db=[gain.stderr for gain in gains])
