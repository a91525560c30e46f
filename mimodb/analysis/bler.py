"""The SNR at which simulated frames reach a block error rate, and the frames that would make it precise.

Error rates are handled as probits, the quantiles of a normal distribution, in which a waterfall is nearly straight.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import exp, expm1, floor, hypot, log2, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import bdtr, bdtrc, ndtri

from mimodb.analysis.curves import Measured
from mimodb.analysis.inversion import LEVELLING_DB, Z, levelling_reach
from mimodb.limits import MAX_FRAMES, MAX_SNR, MIN_SNR

CHANCE = 0.05  # below which a one-sided binomial test calls a point's error rate clearly above or below the target
SMALL_CHANCE = 0.001  # the same for a verdict that no later round looks at again
# A waterfall's slope changes by its own size over about this many probits. An outage curve of one Rayleigh path
# is a strongly bent one: at a BLER of 0.5 its length is 2.8 probits, and at 0.1 it is 2.7.
_BEND_PROBITS = 2.5
_MOST_VAGUENESS = 0.5  # Fieller's g, the squared share of a slope that its own 95% interval spans
_DIFFERENCE = np.array([1, -1])

# These only steer the search. Its two SNRs lie this many probits apart, or this many standard errors if that is less.
_APART_PROBITS, _APART_ERRORS = 1.6, 10.0
_USUAL_STEP, _FINEST_STEP, _LONGEST_STEP = 0.4, 0.003125, 12.8  # dB
_FIRST_ERRORS, _LEAST_ERRORS, _GROWTH, _SPARE = 3, 14, 4, 1.15

Frames = dict[float, float]  # by SNR


class Crossing(NamedTuple):
    """Where a curve reaches a block error rate, from the two points that enclose it."""

    snr_db: float
    width: float  # the dB for a probit between those points
    noise: float  # the standard error in dB that sampling makes
    bend: float  # and that of interpolation
    frames: float  # of the point that has fewer
    step_db: float

    @property
    def snr(self) -> Measured:
        return Measured(self.snr_db, hypot(self.noise, self.bend))


@dataclass(frozen=True)
class BlerGoal:
    """What a search for the SNR of a block error rate is to reach."""

    bler: float
    stderr_db: float
    guess_db: float
    width: float  # a guess of the dB for a probit
    least_frames: float = 0  # at the two SNRs that enclose the answer
    most_frames: float = MAX_FRAMES  # at any SNR

    @property
    def first_frames(self) -> float:
        return first_frames(self.bler)


def first_frames(bler: float) -> float:
    """Return the fewest frames that show the error rate to be clearly below `bler` if none is lost."""
    return _FIRST_ERRORS / bler


def frames_for(bler: float, width: float, stderr_db: float) -> float:
    """Return the frames that give the SNR for `bler` this standard error, on a waterfall of `width` dB a probit."""
    return float(bler * (1 - bler) * 2 * np.pi * exp(ndtri(bler) ** 2) * (width / stderr_db) ** 2)


class BlerCurve:
    """The decoded frames of one link, code and demodulator, by ascending SNR."""

    def __init__(self, points: pd.DataFrame | None = None) -> None:
        """The `points` have the columns `snr_db`, `frames` and `frame_errors`."""
        table = np.zeros((0, 3)) if points is None else points[["snr_db", "frames", "frame_errors"]].to_numpy(float)
        self.snrs, self.frames, self.errors = table[np.argsort(table[:, 0])].T

    @property
    def spent(self) -> Mapping[float, float]:
        return dict(zip(self.snrs.tolist(), self.frames.tolist(), strict=True))

    def clear_sides(self, bler: float, chance: float = CHANCE) -> tuple[np.ndarray, np.ndarray]:
        """Return for each point whether its error rate is clearly above `bler`, and whether it is clearly below."""
        errors, frames = self.errors.astype(int), self.frames.astype(int)
        return bdtrc(errors - 1, frames, bler) < chance, bdtr(errors, frames, bler) < chance

    def _enclosing(self, bler: float) -> tuple[np.ndarray, np.ndarray]:
        """The places of those clear points that an isotonic regression through all points puts on the same side."""
        if not len(self.snrs):
            return np.zeros(0, int), np.zeros(0, int)
        is_above, is_below = self.clear_sides(bler)
        fitted = isotonic_regression(self.errors / self.frames, weights=self.frames, increasing=False).x
        return np.flatnonzero(is_above & (fitted > bler)), np.flatnonzero(is_below & (fitted < bler))

    def floor(self, bler: float) -> float | None:
        """Return the error rate at the highest SNR that there is, if even that is not clearly below `bler`."""
        has_floor = len(self.snrs) and self.snrs[-1] >= MAX_SNR and not len(self._enclosing(bler)[1])
        return float(self.errors[-1] / self.frames[-1]) if has_floor else None

    def crossing(self, bler: float) -> Crossing | None:
        """Estimate the SNR for `bler`. There is none without a clear point on each side, since the curve may level off.

        The answer comes from the two points with the most frames that enclose it and show a clear slope.
        """
        above, below = self._enclosing(bler)
        if not (len(above) and len(below)):
            return None
        is_above = self.errors > bler * self.frames
        for frames in np.unique(self.frames)[::-1]:
            points = np.flatnonzero(self.frames >= frames)
            for i in np.flatnonzero(is_above[points[:-1]] & ~is_above[points[1:]])[:1]:
                for outward in range(len(points)):
                    pair = points[[max(i - outward, 0), min(i + 1 + outward, len(points) - 1)]]
                    if is_above[pair[0]] and not is_above[pair[1]] and (crossing := self._between(pair, bler, True)):
                        return crossing
        return self._between(np.array([above[-1], below[0]]), bler, False)

    def _between(self, pair: np.ndarray, bler: float, needs_clear_slope: bool) -> Crossing | None:
        """Interpolate the probits of two points, with Fieller's interval for a ratio and a bound for the bend."""
        (low, high), frames, errors = self.snrs[pair], self.frames[pair], self.errors[pair]
        rates = (errors + bler / 2) / (frames + 0.5)  # which stay on their side of `bler`, and are neither 0 nor 1
        probits, step = ndtri(rates), float(high - low)
        drop = probits[0] - probits[1]
        place, width = (probits[0] - ndtri(bler)) / drop, float(step / drop)
        # The points share their random numbers, so a frame that is lost at the higher SNR is lost at the lower one.
        shared = np.minimum.outer(rates, rates) * (1 - np.maximum.outer(rates, rates))
        densities = np.exp(-(probits**2) / 2) / sqrt(2 * np.pi)
        covariance, weights = shared / np.outer(densities, densities), np.array([1 - place, place])
        vagueness = Z**2 * (_DIFFERENCE @ (covariance / np.maximum.outer(frames, frames)) @ _DIFFERENCE) / drop**2
        if vagueness >= _MOST_VAGUENESS and needs_clear_slope:
            return None
        # The slope rests on the point with fewer frames, so only that many count.
        noise = width * sqrt(weights @ covariance @ weights / frames.min() / (1 - min(vagueness, _MOST_VAGUENESS)))
        # A curve that flattens exponentially is less steep near the higher SNR than the line through both points.
        bends = min(step / _bend_length(width), 20.0)
        noise *= max(exp(place * bends) * -expm1(-bends) / bends, 1.0)
        bend = min(step**2 * place * (1 - place) / (2 * _bend_length(width)), step / 3)
        if errors[0] == frames[0] and errors[1] == 0:  # which says only that the waterfall lies between them
            bend = step / 3
        noise = levelling_reach(Z * noise) / Z
        return Crossing(float(low + place * step), width, noise, float(bend), float(frames.min()), step)

    def next_frames(self, goal: BlerGoal) -> Frames:
        """Return the frames that the next round should have at each SNR; none once the goal is met or out of reach."""
        crossing = self.crossing(goal.bler)
        wanted = self._searching(goal) if crossing is None else self._refining(goal, crossing)
        wanted = {snr_db: min(frames, goal.most_frames) for snr_db, frames in wanted.items()}
        return {snr_db: frames for snr_db, frames in wanted.items() if frames > self.spent.get(snr_db, 0)}

    def _searching(self, goal: BlerGoal) -> Frames:
        """Start around the guess, and go outward in steps that double until each side has a clear point."""
        centre, step = goal.guess_db, _step_within(_APART_PROBITS * goal.width)
        frames = max(goal.first_frames, goal.least_frames / _GROWTH**2)
        if not len(self.snrs):
            return dict.fromkeys((on_grid(centre + side * step / 2, step) for side in (-1, 1)), frames)
        (above, below), (is_above, is_below) = self._enclosing(goal.bler), self.clear_sides(goal.bler, SMALL_CHANCE)
        wanted = {}
        for side, clear, end, is_hopeless in ((-1, above, 0, is_below[0]), (1, below, -1, is_above[-1])):
            if len(clear):
                continue
            last = float(self.snrs[end])
            following = on_grid(last + side * min(max(abs(last - centre), step), _LONGEST_STEP), step)
            if following != last:
                wanted[following] = frames
            elif not is_hopeless:
                wanted[last] = _GROWTH * self.frames[end]
        return wanted

    def _refining(self, goal: BlerGoal, crossing: Crossing) -> Frames:
        """Halve the error with two points of equal frames, one on each side of the answer.

        They move closer to it as the error shrinks, since more frames cannot remove the curve's bend.
        """
        least = min(max(goal.least_frames, _LEAST_ERRORS / (goal.bler * (1 - goal.bler))), goal.most_frames)
        is_spent = crossing.frames >= goal.most_frames and crossing.noise >= crossing.bend
        if is_spent or (crossing.snr.stderr <= goal.stderr_db and crossing.frames >= least):
            return {}
        if (frames := min(np.sort(self.frames)[-2], goal.most_frames)) > crossing.frames:
            return self._extending(goal.bler, frames)
        aim, width = max(goal.stderr_db, crossing.snr.stderr / sqrt(_GROWTH)), crossing.width
        step = _step_within(min(_APART_PROBITS * width, _APART_ERRORS * aim, 2 * sqrt(_bend_length(width) * aim)))
        near = self.best_known(crossing.snr_db, 0.8 * step)
        near = on_grid(crossing.snr_db - step / 2, step / 2) if near is None else near
        is_below = near < crossing.snr_db
        far = self.best_known(near + (1.25 if is_below else -1.25) * step, 0.4 * step)
        far = _in_range(near + (step if is_below else -step)) if far is None else far
        # While the two SNRs are still far apart, a few frames tell where to go on.
        needed = _SPARE * crossing.frames * crossing.noise**2 / max(aim**2 - min(crossing.bend, aim / 2) ** 2, 1e-12)
        needed = min(needed, _GROWTH * crossing.frames)
        frames = max(needed, crossing.frames, goal.first_frames, least if crossing.step_db <= 2 * step else 0)
        if all(self.spent.get(snr_db, 0) >= frames for snr_db in (near, far)):
            frames = _SPARE * min(self.spent[near], self.spent[far])
        return dict.fromkeys((near, far), frames)

    def _extending(self, bler: float, frames: float) -> Frames:
        """Double the range of the points with this many frames, which do not yet show where they cross `bler`."""
        points = np.flatnonzero(self.frames >= frames)
        low, high = self.snrs[points[[0, -1]]]
        is_above = self.errors[points] > bler * self.frames[points]
        if is_above.all() or not is_above.any():
            places = [2 * high - low if is_above.all() else 2 * low - high]
        else:
            places = [1.5 * low - high / 2, 1.5 * high - low / 2]
        known = (self.best_known(place, (high - low) / 4) for place in places)
        return {_in_range(place) if near is None else near: frames for place, near in zip(places, known, strict=True)}

    def best_known(self, snr_db: float, reach: float) -> float | None:
        """Return the stored SNR with the most frames within `reach` dB of this one, if there is any."""
        known = np.flatnonzero(np.abs(self.snrs - snr_db) <= reach)
        return float(self.snrs[known[self.frames[known].argmax()]]) if len(known) else None


def _bend_length(width: float) -> float:
    """Return the dB over which the slope of a waterfall of this width may change by its own size."""
    return min(_BEND_PROBITS * width, LEVELLING_DB)


def _step_within(decibels: float) -> float:
    """Steps halve and double, so that later searches land on the same SNRs."""
    return min(_USUAL_STEP * 2.0 ** floor(log2(max(decibels, _FINEST_STEP) / _USUAL_STEP)), _LONGEST_STEP)


def on_grid(snr_db: float, step: float) -> float:
    """Round an SNR to a multiple of `step` dB, within the SNRs that can be simulated."""
    return _in_range(floor(snr_db / step + 0.5) * step)


def _in_range(snr_db: float) -> float:
    return round(min(max(float(snr_db), MIN_SNR), MAX_SNR), 6) + 0.0
