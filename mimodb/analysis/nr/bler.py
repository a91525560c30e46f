"""Estimating the SNR at which simulated frames reach a target block error rate (BLER).

Error rates are converted to probits, Φ⁻¹(BLER), where Φ is the standard normal distribution function. On that scale,
the waterfall of a code is nearly a straight line against the SNR in dB.

A target for the throughput T is treated as the BLER 1 − T of the transmissions, since that is the share of them which
deliver no frame. With HARQ, its variance is that of a binomial proportion times a design effect.
"""

from collections.abc import Mapping
from math import exp, expm1, hypot, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import betainc, ndtri

from mimodb.analysis.results.curves import Measured
from mimodb.analysis.results.inversion import ANYWHERE_IN_STEP, LEVELLING_DB, Z, levelling_reach
from mimodb.measure.throughput import HarqCounts
from mimodb.options.limits import MAX_SNR

SIGNIFICANCE = 0.05  # the level of the one-sided binomial test of a point's BLER against the target
STRICT_SIGNIFICANCE = 0.001  # the level of that test for a decision that more frames will not revise
# The slope of a waterfall changes by 100% over about this many probits. The outage curve of a single Rayleigh path is
# strongly curved, and its value is 2.8 probits at a BLER of 0.5 and 2.7 probits at 0.1.
_CURVATURE_PROBITS = 2.5
# Fieller's g is (half-width of the slope's 95% interval / slope)². A slope counts as well determined below this g.
_MAX_FIELLER_G = 0.5
# A waterfall of HARQ may lie anywhere between two points whose transmissions per frame differ by this much. With the
# cube of any smaller share, the intervals held on model staircases with waterfalls from 0.03 to 5 dB wide.
_WHOLE_STAIR = 0.7
# On a level of that staircase, nearly all frames are decoded after equally many transmissions. Both the variance of
# their number and the share of lost frames are then below this value.
_LEVEL_SPREAD = 0.05
_COLUMNS = ["snr_db", "frames", "frame_errors"]
_DIFFERENCE = np.array([1, -1])


class Crossing(NamedTuple):
    """The SNR at which a curve reaches a target BLER, interpolated between two points that enclose it."""

    snr_db: float
    db_per_probit: float  # the inverse slope between the two points
    sampling_error: float  # a standard error in dB
    interpolation_error: float  # a standard error in dB, due to the curvature between the points
    frames: float  # the smaller of the two points' numbers of frames
    step_db: float  # the distance between the two points
    weights: dict[float, float]  # by the SNR of each point, the dB by which the result rises with its error rate

    @property
    def snr(self) -> Measured:
        """The SNR and its total standard error, in dB."""
        return Measured(self.snr_db, hypot(self.sampling_error, self.interpolation_error))


def frames_needed(bler: float, db_per_probit: float, stderr_db: float) -> float:
    """Return the number of frames that estimate the SNR for `bler` with a standard error of `stderr_db`."""
    return float(bler * (1 - bler) * 2 * np.pi * exp(ndtri(bler) ** 2) * (db_per_probit / stderr_db) ** 2)


class BlerCurve:
    """The numbers of decoded frames and frame errors of one link, code and demodulator, by ascending SNR.

    `points` has the columns `snr_db`, `frames` and `frame_errors`. Without it, the curve is empty. If the curve
    `counts_transmissions`, `points` has the columns of `HarqCounts` too, and `errors` is `frames` · (1 − throughput).
    """

    def __init__(self, points: pd.DataFrame | None = None, counts_transmissions: bool = False) -> None:
        points = pd.DataFrame(columns=_COLUMNS) if points is None else points.sort_values("snr_db")
        self.snrs, self.frames, self.errors = points[_COLUMNS].to_numpy(float).T
        self._design_effects, self._transmissions = np.ones((2, len(points)))
        self._is_on_level = np.zeros(len(points), bool)
        if counts_transmissions and (points.harq > 1).any():
            counts = [HarqCounts(*row) for row in points[list(HarqCounts._fields)].to_numpy(float)]
            self.errors = self.frames * [1 - point.throughput for point in counts]
            self._design_effects = np.array([point.design_effect for point in counts])
            self._transmissions = points.transmissions.to_numpy() / self.frames
            variances = points.squared_transmissions.to_numpy() / self.frames - self._transmissions**2
            is_delivered = points.frame_errors.to_numpy() / self.frames < _LEVEL_SPREAD
            self._is_on_level = (variances < _LEVEL_SPREAD) & is_delivered & (self.errors > self.frames / 4)

    @property
    def frames_by_snr(self) -> Mapping[float, float]:
        return dict(zip(self.snrs.tolist(), self.frames.tolist(), strict=True))

    def binomial_tests(self, bler: float, significance: float = SIGNIFICANCE) -> tuple[np.ndarray, np.ndarray]:
        """Return two masks over the points: where the BLER is significantly above `bler`, and where it is below."""
        errors, successes = np.array([self.errors, self.frames - self.errors]) / self._design_effects
        is_above = (errors > 0) & (betainc(errors, successes + 1, bler) < significance)
        return is_above, (successes > 0) & (betainc(successes, errors + 1, 1 - bler) < significance)

    def points_above_and_below(self, bler: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the points whose BLER is significantly above `bler`, and of those significantly below.

        A point counts only if an isotonic regression of the whole curve puts it on the same side.
        """
        if not len(self.snrs):
            return np.zeros(0, int), np.zeros(0, int)
        is_above, is_below = self.binomial_tests(bler)
        fitted = isotonic_regression(self.errors / self.frames, weights=self.frames, increasing=False).x
        return np.flatnonzero(is_above & (fitted > bler)), np.flatnonzero(is_below & (fitted < bler))

    def floor(self, bler: float) -> float | None:
        """Return the error floor, which is the BLER at MAX_SNR, if no point is significantly below `bler`.

        Return None if some point is significantly below `bler`, or if MAX_SNR has not been simulated.
        """
        has_floor = len(self.snrs) and self.snrs[-1] >= MAX_SNR and not len(self.points_above_and_below(bler)[1])
        return float(self.errors[-1] / self.frames[-1]) if has_floor else None

    def level(self, bler: float) -> Measured | None:
        """Return an SNR whose 95% interval spans the level of HARQ's staircase on which `bler` lies.

        Return None unless some point on a level does not differ significantly from `bler`.
        """
        above, below = self.points_above_and_below(bler)
        if not (len(above) and len(below) and self._is_on_level[above[-1] + 1 : below[0]].any()):
            return None
        low, high = self.snrs[[above[-1], below[0]]]
        return Measured((low + high) / 2, (high - low) / (2 * Z))

    def crossing(self, bler: float) -> Crossing | None:
        """Estimate the SNR for `bler`, from the two points with the most frames that enclose it and show a clear slope.

        Return None unless one point is significantly above `bler` and another significantly below, since the curve may
        level off before it reaches `bler`.
        """
        above, below = self.points_above_and_below(bler)
        if not (len(above) and len(below)):
            return None
        is_above = self.errors > bler * self.frames
        # Admit points with ever fewer frames. Among them, widen the pair around the first crossing until its slope is
        # clear.
        for frames in np.unique(self.frames)[::-1]:
            points = np.flatnonzero(self.frames >= frames)
            for i in np.flatnonzero(is_above[points[:-1]] & ~is_above[points[1:]])[:1]:
                for outward in range(len(points)):
                    pair = points[[max(i - outward, 0), min(i + 1 + outward, len(points) - 1)]]
                    if is_above[pair[0]] and not is_above[pair[1]] and (crossing := self._between(pair, bler, True)):
                        return crossing
        return self._between(np.array([above[-1], below[0]]), bler, False)

    def _between(self, pair: np.ndarray, bler: float, needs_clear_slope: bool) -> Crossing | None:
        """Interpolate linearly between the probits of the two points whose indices are `pair`.

        The sampling error comes from Fieller's interval for a ratio, and the interpolation error from a bound on the
        curvature. With `needs_clear_slope`, return None if the slope is not well determined.
        """
        low, high = self.snrs[pair]
        frames, errors = self.frames[pair], self.errors[pair]
        # These smoothed error rates stay on their side of `bler`, and are neither 0 nor 1.
        rates = (errors + bler / 2) / (frames + 0.5)
        probits = ndtri(rates)
        step = float(high - low)
        drop = probits[0] - probits[1]
        fraction = (probits[0] - ndtri(bler)) / drop  # 0 at the lower SNR, and 1 at the higher
        db_per_probit = float(step / drop)
        # The points share their random numbers, so a frame that is lost at the higher SNR is lost at the lower one.
        error_covariance = np.minimum.outer(rates, rates) * (1 - np.maximum.outer(rates, rates))
        error_covariance *= np.sqrt(np.outer(self._design_effects[pair], self._design_effects[pair]))
        densities = np.exp(-(probits**2) / 2) / sqrt(2 * np.pi)
        covariance = error_covariance / np.outer(densities, densities)  # of the two probits, for a single frame
        weights = np.array([1 - fraction, fraction])
        fieller_g = Z**2 * (_DIFFERENCE @ (covariance / np.maximum.outer(frames, frames)) @ _DIFFERENCE) / drop**2
        if fieller_g >= _MAX_FIELLER_G and needs_clear_slope:
            return None
        # The slope is limited by the point with fewer frames, so only that many frames count.
        sampling_error = db_per_probit * sqrt(
            weights @ covariance @ weights / frames.min() / (1 - min(fieller_g, _MAX_FIELLER_G))
        )
        # A curve that flattens exponentially is less steep near the higher SNR than the line through both points.
        decay = min(step / curvature_length(db_per_probit), 20.0)  # The limit keeps exp from overflowing.
        sampling_error *= max(exp(fraction * decay) * -expm1(-decay) / decay, 1.0)
        interpolation_error = min(
            step**2 * fraction * (1 - fraction) / (2 * curvature_length(db_per_probit)), step * ANYWHERE_IN_STEP
        )
        if errors[0] == frames[0] and errors[1] == 0:  # The waterfall may then lie anywhere between the points.
            interpolation_error = step * ANYWHERE_IN_STEP
        # With HARQ, the curve can be a staircase with a waterfall for each further transmission. The more of one stair
        # lies between the points, the less the line between them says about the place of its waterfall.
        stair_share = min(abs(_DIFFERENCE @ self._transmissions[pair]) / _WHOLE_STAIR, 1.0)
        interpolation_error = max(interpolation_error, stair_share**3 * step * hypot(ANYWHERE_IN_STEP, fraction - 0.5))
        sampling_error = levelling_reach(Z * sampling_error) / Z
        snr_db = float(low + fraction * step)
        slopes = dict(zip(self.snrs[pair].tolist(), (db_per_probit * weights / densities).tolist(), strict=True))
        return Crossing(
            snr_db, db_per_probit, sampling_error, float(interpolation_error), float(frames.min()), step, slopes
        )

    def most_sampled_snr(self, snr_db: float, within_db: float) -> float | None:
        """Return the stored SNR with the most frames within `within_db` of `snr_db`, or None if there is none."""
        nearby = np.flatnonzero(np.abs(self.snrs - snr_db) <= within_db)
        return float(self.snrs[nearby[self.frames[nearby].argmax()]]) if len(nearby) else None


def curvature_length(db_per_probit: float) -> float:
    """Return the distance in dB over which the slope of a waterfall may change by 100%."""
    return min(_CURVATURE_PROBITS * db_per_probit, LEVELLING_DB)
