"""The SNR at which a coded link reaches a BER."""

from math import log, sqrt

import pandas as pd

from mimodb.analysis.results.curves import UNKNOWN, Measured


def waterfall(curve: pd.DataFrame, target: float) -> Measured:
    """Interpolates log BER after the last point above `target`. The error is that of the SNR grid."""
    curve = curve.sort_values("snr_db")
    above = curve[curve.ber > target]
    if above.empty or above.index[-1] == curve.index[-1]:
        return UNKNOWN
    bad = above.iloc[-1]
    good = curve[curve.snr_db > bad.snr_db].iloc[0]
    one_error = 1 / (good.frames * good.code_length * good.code_rate)
    if one_error > target:
        return UNKNOWN
    share, width = log(bad.ber / target) / log(bad.ber / max(good.ber, one_error)), good.snr_db - bad.snr_db
    return Measured(float(bad.snr_db + share * width), float(width / sqrt(3)))
