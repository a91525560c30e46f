"""What feedback from a decoder is worth, in dB."""

from collections.abc import Iterable, Sequence

import pandas as pd

from mimodb.analysis.results.curves import UNKNOWN, RowKey, Series


def _by_row(series: Iterable[Series]) -> dict[RowKey, Series]:
    return {curve.row_key: curve for curve in series if not curve.spec.is_bound}


def without_feedback(iterative: Sequence[Series], plain: Sequence[Series]) -> list[Series]:
    """The capacity curves of the same demodulators on the same links."""
    found = _by_row(plain)
    return [found[key] for key in _by_row(iterative) if key in found]


def with_gains(ranking: pd.DataFrame, iterative: Sequence[Series], plain: Sequence[Series]) -> pd.DataFrame:
    """Add to a ranking of `iterative` rates how much more SNR each demodulator's `plain` capacity needs."""
    within, without, gains = _by_row(iterative), _by_row(plain), []
    for row in ranking.to_dict("records"):
        key, rate = RowKey.of(row), row["rate"]
        is_known = key in within and key in without
        gains.append(without[key].required_snr(rate).minus(within[key].required_snr(rate)) if is_known else UNKNOWN)
    return ranking.assign(gain_db=[gain.value for gain in gains], gain_stderr_db=[gain.stderr for gain in gains])
