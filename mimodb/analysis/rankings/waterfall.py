"""Find the SNR at which a coded link reaches a target BER."""

from math import log, sqrt

import pandas as pd

from mimodb.analysis.results.curves import UNKNOWN, Measured


def snr_at_ber(curve: pd.DataFrame, target: float) -> Measured:
    """Return the SNR in dB at which the points of one BER curve fall to the BER `target`.

    The logarithm of the BER is interpolated between the last point above the target and the next point. The standard
    error reflects only the step of the SNR grid. The result is UNKNOWN if there is no such pair of points, or if the
    second has too few bits to resolve the target.
    """
    curve = curve.sort_values("snr_db")
    above = curve[curve.ber > target]
    if above.empty or above.index[-1] == curve.index[-1]:
        return UNKNOWN
    before = above.iloc[-1]
    after = curve[curve.snr_db > before.snr_db].iloc[0]
    single_error_ber = 1 / (after.frames * after.code_length * after.code_rate)
    if single_error_ber > target:
        return UNKNOWN
    share = log(before.ber / target) / log(before.ber / max(after.ber, single_error_ber))
    width = after.snr_db - before.snr_db
    # width / √3 is the RMS of an error that is uniform within one step to either side.
    return Measured(float(before.snr_db + share * width), float(width / sqrt(3)))
