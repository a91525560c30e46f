"""Standard errors, and 95% confidence intervals for counted events."""

from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri

TAIL = 0.025  # the probability beyond each end of an interval


def with_floor(stderr: np.ndarray | float, samples: np.ndarray | int) -> np.ndarray:
    """Add the cost of one more wrong bit to a rate's standard error, since a simulation may by chance see none."""
    return np.hypot(stderr, np.log2(samples) / samples)


def bias(width: Any, samples: Any) -> Any:
    """Return the allowance for the bias of a histogram's rate in bpcu: 1 / samples for each of `width` positions."""
    return width / samples


def proportion_interval(least: float, most: float, trials: float) -> tuple[float, float]:
    """Return Clopper and Pearson's 95% interval for a proportion whose count lies between `least` and `most`.

    >>> [round(end, 4) for end in proportion_interval(0, 0, 1000)]
    [0.0, 0.0037]
    """
    low = betaincinv(least, trials - least + 1, TAIL) if least > 0 else 0.0
    high = betaincinv(most + 1, trials - most, 1 - TAIL) if most < trials else 1.0
    return float(low), float(high)


def clustered_interval(size: int, clusters: int, errors: int, squares: float, most: int) -> tuple[float, float]:
    """Return the 95% interval of an error rate, if errors come in independent clusters of `size` bits or symbols.

    `errors`, `squares` and `most` are the sum, the sum of squares and the maximum of the clusters' numbers of errors.
    The clusters are the trials, and the count is scaled by the design effect (Korn and Graubard, 1998). If no error was
    observed, a cluster that fails is assumed to be all wrong.
    """
    if not errors:
        return proportion_interval(0, 0, clusters)
    rate, burst = errors / (clusters * size), squares / errors
    low, high = (end * burst / size for end in proportion_interval(errors / burst, errors / burst, clusters))
    # That interval is skewed downwards if nearly all clusters fail, so it must also reach as far up as a normal one.
    # One more cluster, with as many errors as the worst so far, allows for a tail that has not been observed yet.
    reach = max(float(ndtri(1 - TAIL)) * max(squares - errors**2 / clusters, 0.0) ** 0.5, most)
    return min(low, rate), min(max(high, rate + reach / (clusters * size)), 1.0)


def error_rates(
    message_bits: int, frames: int, frame_errors: int, bit_errors: int, squared_errors: float, worst_frame: int
) -> dict[str, float]:
    """Return the BER and the FER with their 95% intervals, keyed by the names of their columns.

    `message_bits` is the number per frame. `bit_errors`, `squared_errors` and `worst_frame` are the sum, the sum of
    squares and the maximum of the frames' numbers of bit errors. If no error was observed, a lost frame is assumed to
    have half its bits wrong.
    """
    ber = bit_errors / (frames * message_bits)
    fer_low, fer_high = proportion_interval(frame_errors, frame_errors, frames)
    low, high = 0.0, fer_high / 2
    if bit_errors:
        low, high = clustered_interval(message_bits, frames, bit_errors, squared_errors, worst_frame)
    rates = {"ber": ber, "ber_ci_low": low, "ber_ci_high": high}
    return rates | {"fer": frame_errors / frames, "fer_ci_low": fer_low, "fer_ci_high": fer_high}
