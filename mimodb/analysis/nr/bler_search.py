"""Choosing the SNRs and frames that make the SNR for a block error rate precise. Nothing here enters an error bar."""

from dataclasses import dataclass
from math import floor, log2, sqrt

import numpy as np

from mimodb.analysis.nr.bler import SMALL_CHANCE, BlerCurve, Crossing, bend_length
from mimodb.options.limits import MAX_FRAMES, MAX_SNR, MIN_SNR

# The two SNRs that enclose the answer lie this many probits apart, or this many standard errors if that is less.
_APART_PROBITS, _APART_ERRORS = 1.6, 10.0
_USUAL_STEP, _FINEST_STEP, _LONGEST_STEP = 0.4, 0.003125, 12.8  # dB
_FIRST_LOSSES, _LEAST_LOSSES = 3, 14  # expected at the target BLER: in a point's first frames, and in its last
_GROWTH, _SPARE = 4, 1.15

Frames = dict[float, float]  # by SNR


@dataclass(frozen=True)
class BlerSearch:
    """A search for the SNR of `bler`, to a standard error of `stderr_db`."""

    bler: float
    stderr_db: float
    guess_db: float
    width: float  # a guess of the dB for a probit
    least_frames: float = 0  # at the two SNRs that enclose the answer
    most_frames: float = MAX_FRAMES  # at any SNR

    def next_frames(self, curve: BlerCurve) -> Frames:
        """Return the frames that the next round should have at each SNR; none once the goal is met or out of reach."""
        crossing = curve.crossing(self.bler)
        wanted = self._bracketing(curve) if crossing is None else self._refining(curve, crossing)
        wanted = {snr_db: min(frames, self.most_frames) for snr_db, frames in wanted.items()}
        return {snr_db: frames for snr_db, frames in wanted.items() if frames > curve.spent.get(snr_db, 0)}

    def _bracketing(self, curve: BlerCurve) -> Frames:
        """Start around the guess, and go outward in steps that double until each side has a clear point."""
        step = _step_within(_APART_PROBITS * self.width)
        frames = max(first_frames(self.bler), self.least_frames / _GROWTH**2)
        if not len(curve.snrs):
            return dict.fromkeys((on_grid(self.guess_db + side * step / 2, step) for side in (-1, 1)), frames)
        above, below = curve.enclosing(self.bler)
        is_above, is_below = curve.clear_sides(self.bler, SMALL_CHANCE)
        wanted = {}
        for side, clear, end, is_hopeless in ((-1, above, 0, is_below[0]), (1, below, -1, is_above[-1])):
            if len(clear):
                continue
            last = float(curve.snrs[end])
            following = on_grid(last + side * min(max(abs(last - self.guess_db), step), _LONGEST_STEP), step)
            if following != last:
                wanted[following] = frames
            elif not is_hopeless:
                wanted[last] = _GROWTH * curve.frames[end]
        return wanted

    def _refining(self, curve: BlerCurve, crossing: Crossing) -> Frames:
        """Halve the error with two points of equal frames, one on each side of the answer.

        They move closer to it as the error shrinks, since more frames cannot remove the curve's bend.
        """
        least = min(max(self.least_frames, _LEAST_LOSSES / (self.bler * (1 - self.bler))), self.most_frames)
        is_spent = crossing.frames >= self.most_frames and crossing.noise >= crossing.bend
        if is_spent or (crossing.snr.stderr <= self.stderr_db and crossing.frames >= least):
            return {}
        if (frames := min(np.sort(curve.frames)[-2], self.most_frames)) > crossing.frames:
            return self._extending(curve, frames)
        aim, width = max(self.stderr_db, crossing.snr.stderr / sqrt(_GROWTH)), crossing.width
        step = _step_within(min(_APART_PROBITS * width, _APART_ERRORS * aim, 2 * sqrt(bend_length(width) * aim)))
        snrs = _pair_around(curve, crossing.snr_db, step)
        needed = _SPARE * crossing.frames * crossing.noise**2 / (aim**2 - min(crossing.bend, aim / 2) ** 2)
        frames = max(min(needed, _GROWTH * crossing.frames), crossing.frames, first_frames(self.bler))
        if crossing.step_db <= 2 * step:  # until then, a few frames tell where to go on
            frames = max(frames, least)
        fewest = min(curve.spent.get(snr_db, 0) for snr_db in snrs)
        return dict.fromkeys(snrs, frames if frames > fewest else _SPARE * fewest)

    def _extending(self, curve: BlerCurve, frames: float) -> Frames:
        """Double the range of the points with this many frames, which do not yet show where they cross the BLER."""
        points = np.flatnonzero(curve.frames >= frames)
        low, high = curve.snrs[points[[0, -1]]]
        is_above = curve.errors[points] > self.bler * curve.frames[points]
        if is_above.all() or not is_above.any():
            places = [2 * high - low if is_above.all() else 2 * low - high]
        else:
            places = [1.5 * low - high / 2, 1.5 * high - low / 2]
        stored = (curve.best_known(place, (high - low) / 4) for place in places)
        return {_in_range(place) if near is None else near: frames for place, near in zip(places, stored, strict=True)}


def _pair_around(curve: BlerCurve, snr_db: float, step: float) -> tuple[float, float]:
    """Return an SNR on each side of this one, about `step` dB apart. Stored SNRs are preferred."""
    near = curve.best_known(snr_db, 0.8 * step)
    near = on_grid(snr_db - step / 2, step / 2) if near is None else near
    toward = step if near < snr_db else -step
    far = curve.best_known(near + 1.25 * toward, 0.4 * step)
    return near, _in_range(near + toward) if far is None else far


def first_frames(bler: float) -> float:
    """Return the fewest frames that show the error rate to be clearly below `bler` if none is lost."""
    return _FIRST_LOSSES / bler


def on_grid(snr_db: float, step: float) -> float:
    """Round an SNR to a multiple of `step` dB, within the SNRs that can be simulated."""
    return _in_range(floor(snr_db / step + 0.5) * step)


def _step_within(decibels: float) -> float:
    """Steps halve and double, so that later searches land on the same SNRs."""
    return min(_USUAL_STEP * 2.0 ** floor(log2(max(decibels, _FINEST_STEP) / _USUAL_STEP)), _LONGEST_STEP)


def _in_range(snr_db: float) -> float:
    return round(min(max(float(snr_db), MIN_SNR), MAX_SNR), 6) + 0.0
