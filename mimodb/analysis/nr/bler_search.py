"""Choosing the SNRs and the numbers of frames to simulate, until the SNR for a target BLER is precise.

The constants of this module affect only what is simulated. None of them enters a reported standard error.

The search runs in rounds, each of which decodes more frames. A probit is a unit of Φ⁻¹(BLER), where Φ is the standard
normal distribution function. On that scale, a waterfall is nearly straight.
"""

from dataclasses import dataclass
from math import floor, inf, log2, sqrt

import numpy as np

from mimodb.analysis.nr.bler import STRICT_SIGNIFICANCE, BlerCurve, Crossing, curvature_length
from mimodb.options.limits import MAX_FRAMES, MAX_SNR, MIN_SNR

# The two SNRs that enclose the answer lie this many probits apart, or this many standard errors if that is less.
_SPACING_PROBITS, _SPACING_STDERRS = 1.6, 10.0
_BASE_STEP, _MIN_STEP, _MAX_STEP = 0.4, 0.003125, 12.8  # dB
# At the target BLER, a point's first frames and its final frames have at least these expected numbers of errors.
_FIRST_FRAME_ERRORS, _FINAL_FRAME_ERRORS = 3, 14
_GROWTH = 4  # the factor by which a point's frames grow in one round
_SAFETY_FACTOR = 1.15  # on the estimated number of frames that a precision needs

FramesBySnr = dict[float, float]  # the total number of frames that each SNR in dB should have


@dataclass(frozen=True)
class BlerSearch:
    """A search for the SNR at which the BLER is `bler`, to a standard error of `stderr_db`."""

    bler: float
    stderr_db: float
    guess_db: float  # the SNR around which the search starts
    db_per_probit: float  # a guess of the waterfall's inverse slope
    min_frames: float = 0  # at the two SNRs that enclose the answer
    max_frames: float = MAX_FRAMES  # at any SNR
    transmissions: int = 1  # the most transmissions that one lost frame adds to the errors

    @property
    def _first_frames(self) -> float:
        return self.transmissions * first_frames(self.bler)

    def next_frames(self, curve: BlerCurve) -> FramesBySnr:
        """Return the total frames that each SNR should have after the next round.

        The result is empty once the precision is reached or is out of reach.
        """
        crossing = curve.crossing(self.bler)
        targets = self._bracketing_frames(curve) if crossing is None else self._refining_frames(curve, crossing)
        targets = {snr_db: min(frames, self.max_frames) for snr_db, frames in targets.items()}
        return {snr_db: frames for snr_db, frames in targets.items() if frames > curve.frames_by_snr.get(snr_db, 0)}

    def _bracketing_frames(self, curve: BlerCurve) -> FramesBySnr:
        """Return the frames that look for one point significantly above the target BLER and one significantly below.

        The search starts around the guess, and moves outward in steps that double. At the end of the SNR range, it adds
        frames to the last point instead, unless that point is significantly on the wrong side.
        """
        step = _step_within(_SPACING_PROBITS * self.db_per_probit)
        frames = max(self._first_frames, self.min_frames / _GROWTH**2)
        if not len(curve.snrs):
            return dict.fromkeys((on_grid(self.guess_db + side * step / 2, step) for side in (-1, 1)), frames)
        above, below = curve.points_above_and_below(self.bler)
        is_above, is_below = curve.binomial_tests(self.bler, STRICT_SIGNIFICANCE)
        targets = {}
        for side, significant, end, is_on_wrong_side in ((-1, above, 0, is_below[0]), (1, below, -1, is_above[-1])):
            if len(significant):
                continue
            end_db = float(curve.snrs[end])
            next_db = on_grid(end_db + side * min(max(abs(end_db - self.guess_db), step), _MAX_STEP), step)
            if next_db != end_db:
                targets[next_db] = frames
            elif not is_on_wrong_side:
                targets[end_db] = _GROWTH * curve.frames[end]
        return targets

    def _refining_frames(self, curve: BlerCurve, crossing: Crossing) -> FramesBySnr:
        """Return the frames that halve the standard error: equally many at two SNRs, one on each side of the crossing.

        The two SNRs move closer together as the error shrinks, since more frames cannot reduce the interpolation error.
        """
        min_frames = min(max(self.min_frames, _FINAL_FRAME_ERRORS / (self.bler * (1 - self.bler))), self.max_frames)
        is_exhausted = crossing.frames >= self.max_frames and crossing.sampling_error >= crossing.interpolation_error
        if is_exhausted or (crossing.snr.stderr <= self.stderr_db and crossing.frames >= min_frames):
            return {}
        if (frames := min(np.sort(curve.frames)[-2], self.max_frames)) > crossing.frames:
            return self._extending_frames(curve, frames)
        aim_db = max(self.stderr_db, crossing.snr.stderr / sqrt(_GROWTH))  # the standard error that this round aims at
        db_per_probit = crossing.db_per_probit
        step = _step_within(
            min(
                _SPACING_PROBITS * db_per_probit,
                _SPACING_STDERRS * aim_db,
                2 * sqrt(curvature_length(db_per_probit) * aim_db),
                crossing.step_db / 2 if crossing.interpolation_error > aim_db / 2 else inf,
            )
        )
        snrs = _pair_around(curve, crossing.snr_db, step)
        allowed_variance = aim_db**2 - min(crossing.interpolation_error, aim_db / 2) ** 2
        required_frames = _SAFETY_FACTOR * crossing.frames * crossing.sampling_error**2 / allowed_variance
        frames = max(min(required_frames, _GROWTH * crossing.frames), crossing.frames, self._first_frames)
        if crossing.step_db <= 2 * step:  # While the points are further apart, a few frames show where to go next.
            frames = max(frames, min_frames)
        stored_frames = min(curve.frames_by_snr.get(snr_db, 0) for snr_db in snrs)
        return dict.fromkeys(snrs, frames if frames > stored_frames else _SAFETY_FACTOR * stored_frames)

    def _extending_frames(self, curve: BlerCurve, frames: float) -> FramesBySnr:
        """Return the frames that double the SNR range of the points which have at least `frames` frames.

        This is needed while those points do not yet show where the curve crosses the target BLER.
        """
        points = np.flatnonzero(curve.frames >= frames)
        low, high = curve.snrs[points[[0, -1]]]
        is_above = curve.errors[points] > self.bler * curve.frames[points]
        if is_above.all() or not is_above.any():
            snrs = [2 * high - low if is_above.all() else 2 * low - high]
        else:
            snrs = [1.5 * low - high / 2, 1.5 * high - low / 2]
        stored = (curve.most_sampled_snr(snr_db, (high - low) / 4) for snr_db in snrs)
        return {_in_range(snr_db) if near is None else near: frames for snr_db, near in zip(snrs, stored, strict=True)}


def _pair_around(curve: BlerCurve, snr_db: float, step: float) -> tuple[float, float]:
    """Return two SNRs about `step` dB apart, one on each side of `snr_db`. Stored SNRs are preferred."""
    near = curve.most_sampled_snr(snr_db, 0.8 * step)
    near = on_grid(snr_db - step / 2, step / 2) if near is None else near
    signed_step = step if near < snr_db else -step
    far = curve.most_sampled_snr(near + 1.25 * signed_step, 0.4 * step)
    return near, _in_range(near + signed_step) if far is None else far


def first_frames(bler: float) -> float:
    """Return the fewest frames that differ significantly from `bler` if none of them is lost, or if all are."""
    return _FIRST_FRAME_ERRORS / min(bler, 1 - bler)


def on_grid(snr_db: float, step: float) -> float:
    """Round an SNR to a multiple of `step` dB, within the SNRs that can be simulated."""
    return _in_range(floor(snr_db / step + 0.5) * step)


def _step_within(decibels: float) -> float:
    """Round a step in dB down to `_BASE_STEP` times a power of two, so that later searches land on the same SNRs."""
    return min(_BASE_STEP * 2.0 ** floor(log2(max(decibels, _MIN_STEP) / _BASE_STEP)), _MAX_STEP)


def _in_range(snr_db: float) -> float:
    """Clip an SNR to the range that can be simulated, and round it to six decimals. −0.0 becomes 0.0."""
    return round(min(max(float(snr_db), MIN_SNR), MAX_SNR), 6) + 0.0
