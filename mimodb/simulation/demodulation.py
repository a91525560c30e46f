"""Demodulation of a block (batch) of frames, part by part, in one pass or in several with decoder feedback.

R0 is the number of code bits in a vector. The correction maps a demodulator's LLRs to true log-odds.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mimodb.demod.base import Demodulator, Observation
from mimodb.measure.correction import Correction
from mimodb.measure.rescaling import MAX_FITTED_LLR

_CACHE_BYTES = 1 << 26  # Observations are cached up to this size. The others are drawn again in every pass.


class Feedback(NamedTuple):
    """The decoder's input to another pass of the demodulator."""

    prior: np.ndarray  # (n, vectors, R0): prior LLRs for n frames or channels
    selected: np.ndarray  # (n,): true for those that need new LLRs

    def subset(self, rows: np.ndarray | slice) -> "Feedback":
        return Feedback(self.prior[rows], self.selected[rows])


class Demodulation:
    """A demodulator with its LLR correction, and the state that it keeps between passes.

    The correction is valid only without priors, so it is applied in the first pass alone.
    """

    def __init__(self, demodulator: Demodulator, correction: Correction | None, passes: int) -> None:
        self.demodulator = demodulator
        self.correction = correction
        self._passes = passes
        self._observations = dict[int, Observation]()
        self._previous_llrs = dict[int, np.ndarray]()
        self._free_bytes = _CACHE_BYTES

    def llrs(self, part: int, observe: Callable[[], Observation], feedback: Feedback | None) -> np.ndarray:
        """Return the LLRs of one part of the block, shape (n, vectors, R0).

        `observe` is called for the part's observation unless that is cached. With `feedback`, the selected channels get
        new extrinsic LLRs, and the others keep those of the previous pass.
        """
        if self._passes == 1:
            return self._first_pass(observe())
        observation = self._observations.get(part) or self._cached(part, observe())
        if part not in self._previous_llrs:
            self._previous_llrs[part] = self._first_pass(observation)
        if feedback:
            selected = feedback.selected
            llrs = self._previous_llrs[part]
            extrinsic = self.demodulator.llrs_given(
                replace(observation, previous_llrs=llrs).subset(selected), feedback.prior[selected]
            )
            llrs[selected] = extrinsic.clip(-MAX_FITTED_LLR, MAX_FITTED_LLR) if self.correction else extrinsic
        return self._previous_llrs[part].copy()

    def _first_pass(self, observation: Observation) -> np.ndarray:
        """Return the LLRs without priors, corrected if there is a correction."""
        llrs = self.demodulator.llrs(observation)
        return self.correction(llrs.reshape(-1, llrs.shape[2])).reshape(llrs.shape) if self.correction else llrs

    def _cached(self, part: int, observation: Observation) -> Observation:
        """Cache a part's observation if there is room, and return it."""
        self._free_bytes -= observation.y.nbytes + observation.h.nbytes
        if self._free_bytes >= 0:
            self._observations[part] = observation
        return observation
