"""Standard errors, and 95% confidence intervals for counted events."""

import numpy as np
from scipy.special import betaincinv

TAIL = 0.025


def with_floor(stderr: np.ndarray | float, samples: np.ndarray | int) -> np.ndarray:
    """A rate's standard error, plus the cost of one more wrong bit: a run can see none by chance."""
    return np.hypot(stderr, np.log2(samples) / samples)


def proportion_interval(least: float, most: float, trials: float) -> tuple[float, float]:
    """Clopper and Pearson's interval, for a count that is known to lie between `least` and `most`.

    >>> [round(end, 4) for end in proportion_interval(0, 0, 1000)]
    [0.0, 0.0037]
    """
    low = betaincinv(least, trials - least + 1, TAIL) if least > 0 else 0.0
    high = betaincinv(most + 1, trials - most, 1 - TAIL) if most < trials else 1.0
    return float(low), float(high)


def bit_error_interval(errors: np.ndarray, frame_bits: int) -> tuple[float, float]:
    """The interval of a BER, from the bit errors in each frame.

    Errors come in frames, so the frames are the trials. Their number is scaled by the design effect (Korn and
    Graubard, 1998). With no error in sight, a lost frame is taken to have half its bits wrong.
    """
    frames, shares = len(errors), errors / frame_bits
    if not errors.any():
        return 0.0, proportion_interval(0, 0, frames)[1] / 2
    mean, size = shares.mean(), (shares**2).sum() / shares.sum()
    events = shares.sum() / size
    low, high = proportion_interval(events, events, frames)
    # One more lost frame, as large as the largest so far, guards against a tail that has not shown yet.
    return min(low * size, mean), min(max(high * size, mean + shares.max() / frames), 1.0)
