"""Standard errors, and 95% confidence intervals for counted events."""

from typing import Any

import numpy as np
from scipy.special import betaincinv

TAIL = 0.025


def with_floor(stderr: np.ndarray | float, samples: np.ndarray | int) -> np.ndarray:
    """A rate's standard error, plus the cost of one more wrong bit: a run can see none by chance."""
    return np.hypot(stderr, np.log2(samples) / samples)


def bias(width: Any, samples: Any) -> Any:
    """What a rate from a histogram may be off on average: one bit in all samples, at each of `width` positions."""
    return width / samples


def proportion_interval(least: float, most: float, trials: float) -> tuple[float, float]:
    """Clopper and Pearson's interval, for a count that is known to lie between `least` and `most`.

    >>> [round(end, 4) for end in proportion_interval(0, 0, 1000)]
    [0.0, 0.0037]
    """
    low = betaincinv(least, trials - least + 1, TAIL) if least > 0 else 0.0
    high = betaincinv(most + 1, trials - most, 1 - TAIL) if most < trials else 1.0
    return float(low), float(high)


def error_rates(
    message_bits: int, frames: int, frame_errors: int, bit_errors: int, squared_errors: float, worst_frame: int
) -> dict[str, float]:
    """BER and FER with their intervals, from the sum, the sum of squares and the most of the frames' bit errors.

    Errors come in frames, so the frames are the trials. For the BER their number is scaled by the design effect
    (Korn and Graubard, 1998). With no error in sight, a lost frame is taken to have half its bits wrong.
    """
    ber, (fer_low, fer_high) = (
        bit_errors / (frames * message_bits),
        proportion_interval(frame_errors, frame_errors, frames),
    )
    low, high = 0.0, fer_high / 2
    if bit_errors:
        size = squared_errors / bit_errors
        low, high = (
            end * size / message_bits for end in proportion_interval(bit_errors / size, bit_errors / size, frames)
        )
        # One more lost frame, as large as the largest so far, guards against a tail that has not shown yet.
        low, high = min(low, ber), min(max(high, ber + worst_frame / (frames * message_bits)), 1.0)
    rates = {"ber": ber, "ber_ci_low": low, "ber_ci_high": high}
    return rates | {"fer": frame_errors / frames, "fer_ci_low": fer_low, "fer_ci_high": fer_high}
