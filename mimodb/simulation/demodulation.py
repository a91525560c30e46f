"""Demodulating the parts of a block of frames, once or in several passes."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mimodb.demod.base import Demodulator, Observation
from mimodb.measure.correction import Correction
from mimodb.measure.rescaling import MAX_FITTED_LLR

_KEPT_BYTES = 1 << 26  # of observations; the others are drawn again in each pass


class Feedback(NamedTuple):
    """From the decoder, for another pass. Only what is `wanted` along the first axis gets LLRs."""

    prior: np.ndarray
    wanted: np.ndarray

    def of(self, chosen: np.ndarray | slice) -> "Feedback":
        return Feedback(self.prior[chosen], self.wanted[chosen])


class Demodulation:
    """The `correction` holds without priors only, so it is applied in the first pass alone."""

    def __init__(self, demodulator: Demodulator, correction: Correction | None, passes: int) -> None:
        self.demodulator, self.correction, self._passes = demodulator, correction, passes
        self._seen, self._earlier, self._room = dict[int, Observation](), dict[int, np.ndarray](), _KEPT_BYTES

    def llrs(self, part: int, observe: Callable[[], Observation], feedback: Feedback | None) -> np.ndarray:
        if self._passes == 1:
            return self._first(observe())
        seen = self._seen.get(part) or self._kept(part, observe())
        if part not in self._earlier:
            self._earlier[part] = self._first(seen)
        if feedback:
            wanted, llrs = feedback.wanted, self._earlier[part]
            found = self.demodulator.llrs_given(
                replace(seen, previous_llrs=llrs).subset(wanted), feedback.prior[wanted]
            )
            llrs[wanted] = found.clip(-MAX_FITTED_LLR, MAX_FITTED_LLR) if self.correction else found
        return self._earlier[part].copy()

    def _first(self, seen: Observation) -> np.ndarray:
        llrs = self.demodulator.llrs(seen)
        return self.correction(llrs.reshape(-1, llrs.shape[2])).reshape(llrs.shape) if self.correction else llrs

    def _kept(self, part: int, seen: Observation) -> Observation:
        self._room -= seen.y.nbytes + seen.h.nbytes
        if self._room >= 0:
            self._seen[part] = seen
        return seen
