"""The result of the kernels that consider every candidate vector, and how they mark samples out of their range."""

from typing import NamedTuple

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.likelihood import Likelihood, mean_gain
from mimodb.simd import Lanes, cast, inline, scatter, where

COMPLEX: dict[type, type] = {np.float32: np.complex64, np.float64: np.complex128}
FLOAT32_ROUNDING = 3e-7  # With float32 metrics, the error of an LLR is about this times the mean gain.
_MAX_FLOAT32_GAIN = 1e4


class Outcome(NamedTuple):
    """The LLRs and the log-evidence, log Σₓ e^−d(x) for MAP or −minₓ d(x) for max-log, where d is the metric.

    The log-evidence is not finite where a sample is out of the kernel's numerical range.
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
