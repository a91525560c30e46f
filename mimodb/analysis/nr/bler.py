"""The SNR at which simulated frames reach a block error rate.

Error rates are handled as probits, the quantiles of a normal distribution, in which a waterfall is nearly straight.
"""

from collections.abc import Mapping
from math import exp, expm1, hypot, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import bdtr, bdtrc, ndtri

from mimodb.analysis.results.curves import Measured
from mimodb.analysis.results.inversion import ANYWHERE_IN_STEP, LEVELLING_DB, Z, levelling_reach
from mimodb.options.limits import MAX_SNR

CHANCE = 0.05  # below which a one-sided binomial test calls a point's error rate clearly above or below the target
SMALL_CHANCE = 0.001  # the same for a verdict that no later round looks at again
# A waterfall's slope changes by its own size over about this many probits. An outage curve of one Rayleigh path
# is a strongly bent one: at a BLER of 0.5 its length is 2.8 probits, and at 0.1 it is 2.7.
_BEND_PROBITS = 2.5
_MOST_VAGUENESS = 0.5  # Fieller's g, the squared share of a slope that its own 95% interval spans
_DIFFERENCE = np.array([1, -1])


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

    def enclosing(self, bler: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the places of the points clearly above `bler` and clearly below, if an isotonic regression agrees."""
        if not len(self.snrs):
            return np.zeros(0, int), np.zeros(0, int)
        is_above, is_below = self.clear_sides(bler)
        fitted = isotonic_regression(self.errors / self.frames, weights=self.frames, increasing=False).x
        return np.flatnonzero(is_above & (fitted > bler)), np.flatnonzero(is_below & (fitted < bler))

    def floor(self, bler: float) -> float | None:
        """Return the error rate at the highest SNR that there is, if even that is not clearly below `bler`."""
        has_floor = len(self.snrs) and self.snrs[-1] >= MAX_SNR and not len(self.enclosing(bler)[1])
        return float(self.errors[-1] / self.frames[-1]) if has_floor else None

    def crossing(self, bler: float) -> Crossing | None:
        """Estimate the SNR for `bler`. There is none without a clear point on each side, since the curve may level off.

        The answer comes from the two points with the most frames that enclose it and show a clear slope.
        """
        above, below = self.enclosing(bler)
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
        bends = min(step / bend_length(width), 20.0)  # beyond which exp could overflow
        noise *= max(exp(place * bends) * -expm1(-bends) / bends, 1.0)
        bend = min(step**2 * place * (1 - place) / (2 * bend_length(width)), step * ANYWHERE_IN_STEP)
        if errors[0] == frames[0] and errors[1] == 0:  # which says only that the waterfall lies between them
            bend = step * ANYWHERE_IN_STEP
        noise = levelling_reach(Z * noise) / Z
        return Crossing(float(low + place * step), width, noise, float(bend), float(frames.min()), step)

    def best_known(self, snr_db: float, reach: float) -> float | None:
        """Return the stored SNR with the most frames within `reach` dB of this one, if there is any."""
        known = np.flatnonzero(np.abs(self.snrs - snr_db) <= reach)
        return float(self.snrs[known[self.frames[known].argmax()]]) if len(known) else None


def bend_length(width: float) -> float:
    """Return the dB over which the slope of a waterfall of this width may change by its own size."""
    return min(_BEND_PROBITS * width, LEVELLING_DB)
