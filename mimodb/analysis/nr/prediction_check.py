"""Checking a predicted SNR by decoding a few frames."""

from dataclasses import dataclass
from math import hypot, inf, sqrt
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from mimodb.analysis.nr.bler import SMALL_CHANCE, BlerCurve, frames_for
from mimodb.analysis.nr.bler_search import Frames, first_frames, on_grid
from mimodb.analysis.nr.prediction import Prediction
from mimodb.analysis.results.inversion import Z
from mimodb.options.limits import MAX_SNR, MIN_SNR
from mimodb.spec.curves import BLOCK

_TOLERATED_ERRORS = 2.5  # a prediction's standard errors, by which chance puts it off once in eighty times
_LEAST_TOLERANCE = 0.2  # dB
_LEEWAY = 0.25  # of a tolerance or a probit, within which a stored SNR serves, since predictions move as results grow
_GRID = 0.05  # dB
_GROWTH = 4
_FEWEST_LOSSES, _MOST_LOSSES = 8, 100  # that a check's largest budget expects at the target BLER


class PredictionCheck(Protocol):
    def is_refuted_by(self, curve: BlerCurve) -> bool:
        """Whether the decoded frames contradict the prediction."""

    def next_frames(self, curve: BlerCurve) -> Frames:
        """Return the frames for the next round; none once the prediction is confirmed or refuted, or all are spent."""


def check_of(prediction: Prediction, bler: float, fading: str) -> PredictionCheck | None:
    """Return the check of a predicted SNR or of the claim that no SNR suffices, or None if there is neither.

    A vague prediction gets no check, since it is not used. A check may spend the frames that make it as precise
    as the prediction claims to be.
    """
    if prediction.is_above_ceiling:
        return _BothSides(bler, MAX_SNR, inf, 0.0, _FEWEST_LOSSES / bler)
    if not (snr := prediction.snr).is_known or prediction.is_vague:
        return None
    tolerance = max(_TOLERATED_ERRORS * snr.stderr, _LEAST_TOLERANCE)
    frames = frames_for(bler, prediction.width, tolerance / _TOLERATED_ERRORS)
    frames = float(np.clip(frames, _FEWEST_LOSSES / bler, _MOST_LOSSES / bler))
    if fading == BLOCK and prediction.width > tolerance:
        return _AtPrediction(bler, *snr, prediction.width, frames)
    low, high = max(snr.value - tolerance, MIN_SNR), min(snr.value + tolerance, MAX_SNR)
    return _BothSides(bler, low, high, _LEEWAY * tolerance, frames)


@dataclass(frozen=True)
class _BothSides:
    """If a prediction holds, the error rate is above `bler` at `low_db`, and below it at `high_db`.

    That needs no slope, so it also holds where the curve has a floor. On a steep waterfall a few frames decide it.
    """

    bler: float
    low_db: float
    high_db: float
    leeway_db: float
    most_frames: float  # at each of the two SNRs

    def is_refuted_by(self, curve: BlerCurve) -> bool:
        is_above, is_below = curve.clear_sides(self.bler, SMALL_CHANCE)
        is_spent = curve.frames >= self.most_frames
        is_above |= is_spent & (curve.errors > self.bler * curve.frames)
        is_below |= is_spent & (curve.errors < self.bler * curve.frames)
        is_high, is_low = curve.snrs >= self.high_db - self.leeway_db, curve.snrs <= self.low_db + self.leeway_db
        return bool((is_above & is_high).any() or (is_below & is_low).any())

    def next_frames(self, curve: BlerCurve) -> Frames:
        if self.is_refuted_by(curve):
            return {}
        is_above, is_below = curve.clear_sides(self.bler)
        is_confirmed = {
            self.low_db: is_above[curve.snrs >= self.low_db - self.leeway_db].any(),
            self.high_db: self.high_db == inf or is_below[curve.snrs <= self.high_db + self.leeway_db].any(),
        }
        wanted = {}
        for snr_db in (snr_db for snr_db, is_done in is_confirmed.items() if not is_done):
            stored = curve.best_known(snr_db, self.leeway_db)
            frames = 0.0 if stored is None else curve.spent[stored]
            if frames < self.most_frames:
                more = min(max(_GROWTH * frames, first_frames(self.bler)), self.most_frames)
                wanted[on_grid(snr_db, _GRID) if stored is None else stored] = more
        return wanted


@dataclass(frozen=True)
class _AtPrediction:
    """Under block fading the curve is flat, and the channels give its slope. So one SNR takes all the frames.

    Their error rate implies an SNR for `bler`, which must agree with the prediction within their joint 95% interval.
    """

    bler: float
    snr_db: float
    stderr_db: float
    width: float  # dB for a probit
    frames: float

    def _stored(self, curve: BlerCurve) -> float | None:
        return curve.best_known(self.snr_db, max(_LEEWAY * self.width, _GRID))

    def is_refuted_by(self, curve: BlerCurve) -> bool:
        if (snr_db := self._stored(curve)) is None:
            return False
        (frames,), (errors,) = curve.frames[curve.snrs == snr_db], curve.errors[curve.snrs == snr_db]
        implied = snr_db + self.width * (ndtri((errors + 0.25) / (frames + 0.5)) - ndtri(self.bler))
        stderr = hypot(self.stderr_db, sqrt(frames_for(self.bler, self.width, 1) / frames))
        return bool(abs(implied - self.snr_db) > Z * stderr)

    def next_frames(self, curve: BlerCurve) -> Frames:
        if (snr_db := self._stored(curve)) is None:
            return {on_grid(self.snr_db, _GRID): self.frames}
        is_enough = curve.spent[snr_db] >= (1 - _LEEWAY) * self.frames
        return {} if is_enough or self.is_refuted_by(curve) else {snr_db: self.frames}
