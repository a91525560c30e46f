"""Choosing the SNRs, in dB, of curves of the symbol error rate (SER), for a request that names none.

They are found by trials, which are small simulations that are not stored. A trial sees too few errors at the lowest
SER, so the last decade is extrapolated.
"""

from functools import cache
from math import ceil, log10
from typing import NamedTuple

from mimodb.demod.base import Demodulator
from mimodb.options.limits import MAX_SNR, MIN_SNR
from mimodb.planning.ranges import STEP_DB, round_snrs, run_search
from mimodb.planning.receiver import Receiver
from mimodb.planning.snr_bracketing import SnrBracketer
from mimodb.simulation.trials import symbol_error_rate

HIGHEST_SER, LOWEST_SER = 0.3, 1e-4
_TRIAL_SYMBOLS, _TRIAL_ERRORS = 20_000, 20  # A scan ends where a trial has no more than this many errors.
_FLOOR_DB = 50  # An error floor is measured this far above the first guess of the SNR.
_NEAR_FLOOR = 1.5  # A curve has reached its floor within this factor.
_SLOPE_RATIO = 5  # The final slope is taken between two SERs with at least this ratio.
_LEAST_SLOPE = 0.1  # decades per dB, which is a diversity of 1
_LEAST_SPAN_DB = 10  # A curve with a floor covers at least this range.
_FINE_SPAN_DB = 16  # A range up to this width gets steps of 1 dB.


class _Range(NamedTuple):
    """The SNRs at which a curve has the `HIGHEST_SER`, and at which it reaches the `LOWEST_SER` or its floor."""

    low: float
    high: float
    has_floor: bool


def ser_snrs(receivers: list[Receiver]) -> dict[Demodulator, list[float]]:
    """Return the SNRs of each demodulator on one link.

    All curves begin together. Each ends at its own SNR, since a point without errors takes the most time. A curve with
    an error floor goes on as far as those without one.
    """
    ranges = {receiver.demodulator: run_search(receiver, None, _range) for receiver in receivers}
    falling = [found for found in ranges.values() if not found.has_floor]
    low = min(found.low for found in falling or ranges.values())
    last = max(found.high for found in falling or ranges.values())
    ends = {name: last if found.has_floor else found.high for name, found in ranges.items()}
    return {name: round_snrs(low, end, 1.0 if end - low <= _FINE_SPAN_DB else STEP_DB) for name, end in ends.items()}


def _range(bracketer: SnrBracketer) -> _Range:
    """Scan the SNRs in both directions from a first guess."""
    link = bracketer.link
    vectors = min(ceil(_TRIAL_SYMBOLS / link.layers), 2 * link.block_vectors)
    one_error = 1 / (vectors * link.layers)

    @cache
    def ser(snr_db: float) -> float:
        arguments = bracketer.demodulator, link, snr_db, vectors
        return max(bracketer.trials(symbol_error_rate, *arguments, limit=bracketer.limit), one_error)

    guess = STEP_DB * round(10 * log10(2 ** (link.bits_per_vector / link.layers) * link.layers / link.rx) / STEP_DB)
    top = min(guess + _FLOOR_DB, MAX_SNR)
    near_floor = _NEAR_FLOOR * ser(top)
    snrs = [guess]
    while ser(snrs[0]) < HIGHEST_SER and snrs[0] > MIN_SNR:
        snrs.insert(0, snrs[0] - STEP_DB)
    while ser(snrs[-1]) > max(near_floor, _TRIAL_ERRORS * one_error):
        snrs.append(snrs[-1] + STEP_DB)
    low = max((snr_db for snr_db in snrs if ser(snr_db) >= HIGHEST_SER), default=snrs[0])
    last = snrs[-1]
    if near_floor > _TRIAL_ERRORS * one_error:
        return _Range(low, max(last, low + _LEAST_SPAN_DB), True)
    earlier = max((snr_db for snr_db in snrs if ser(snr_db) >= _SLOPE_RATIO * ser(last)), default=last - STEP_DB)
    slope = max(log10(ser(earlier) / ser(last)) / (last - earlier), _LEAST_SLOPE)
    return _Range(low, last + log10(ser(last) / LOWEST_SER) / slope, False)
