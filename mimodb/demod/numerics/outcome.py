"""The result of the methods that consider every candidate vector, and how they mark the LLRs that are invalid.

Rounding errors grow with a channel's mean gain, ‖H‖² / (tx σ²), so float32 serves only up to a limit on that gain.
"""

from typing import NamedTuple

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.likelihood import Likelihood, mean_gain
from mimodb.simd import Lanes, cast, inline, scatter, where

COMPLEX: dict[type, type] = {np.float32: np.complex64, np.float64: np.complex128}
FLOAT32_ROUNDING = 3e-7  # With float32 metrics, the error of an LLR is about this times the mean gain.
_MAX_FLOAT32_GAIN = 1e4


class Outcome(NamedTuple):
    """The LLRs log P(1)/P(0), and the log-evidence, which is log Σₓ e^−d(x) for MAP or −minₓ d(x) for max-log.

    The metric is d(x) = (‖y − Hx‖² − ‖y‖²) / σ², plus the cost of any priors. The log-evidence is not finite where
    underflow or rounding has made a vector's LLRs invalid.
    """

    llrs: np.ndarray  # (n, vectors, bits per vector)
    evidence: np.ndarray  # (n, vectors)


def new_outcome(observation: Observation, real: type) -> Outcome:
    return Outcome(observation.empty_llrs(), np.empty(observation.y.shape[:2], real))


@inline
def exceeds_precision(likelihood: Likelihood, like: np.ndarray) -> Lanes:
    """Return whether each lane's mean gain is too large for metrics that have the precision of the array `like`."""
    return mean_gain(likelihood) > (_MAX_FLOAT32_GAIN if like.itemsize == 4 else np.inf)


@inline
def store_evidence(value: Lanes, likelihood: Likelihood, evidence: np.ndarray, first: int, vector: int) -> None:
    """Write `value` to evidence[first : first + LANES, vector], or NaN where the precision is insufficient."""
    scatter(evidence, (first, vector), where(exceeds_precision(likelihood, evidence), np.nan, cast(value, np.float64)))
