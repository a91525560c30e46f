"""What the kernels that consider every candidate give, and how they say that a sample is out of their range."""

from typing import NamedTuple

import numpy as np

from mimodb.demod.base import Observation
from mimodb.demod.numerics.likelihood import Likelihood, mean_gain
from mimodb.simd import Lanes, cast, inline, scatter, where

COMPLEX: dict[type, type] = {np.float32: np.complex64, np.float64: np.complex128}
FLOAT32_ROUNDING = 3e-7  # of the mean gain, is about what float32 metrics put LLRs off by
_FLOAT32_GAIN = 1e4


class Outcome(NamedTuple):
    llrs: np.ndarray
    evidence: np.ndarray  # (n, vectors): −d, combined over all candidates; not finite where a sample is out of range


def new_outcome(seen: Observation, real: type) -> Outcome:
    return Outcome(seen.empty_llrs(), np.empty(seen.y.shape[:2], real))


@inline
def is_too_strong(model: Likelihood, like: np.ndarray) -> Lanes:
    """For metrics of the precision that this array has."""
    return mean_gain(model) > (_FLOAT32_GAIN if like.itemsize == 4 else np.inf)


@inline
def store_evidence(value: Lanes, model: Likelihood, evidence: np.ndarray, first: int, vector: int) -> None:
    scatter(evidence, (first, vector), where(is_too_strong(model, evidence), np.nan, cast(value, np.float64)))
