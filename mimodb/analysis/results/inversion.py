"""The SNR at which a sampled curve reaches a rate, with an error that holds on coarse and on fine grids.

It is plain Python, since a ranking asks this of thousands of curves and looks at only a few points of each.
"""

from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property
from itertools import accumulate
from math import expm1, hypot, log, log1p, sqrt
from typing import NamedTuple

from mimodb.options.limits import MAX_SNR, MIN_SNR

Z = 1.96  # standard errors in half of a 95% interval
# A curve that levels off does so as 1/SNR, so its slope falls by the factor e over this many dB.
LEVELLING_DB = 10 / log(10)
_STRAIGHT_DB = 0.25  # over which that changes an interval by 3%, so that the slope alone gives a shorter one
_FLAT_FACTOR = 1.5  # by which the confidence band may widen an interval before the curve counts as flat there
_CLEAR_RISE = 8.0  # standard errors between two points, which give their slope to a fifth even if they are independent
# Two estimates that differ by d are each about d / 2 from their mean.
_DISAGREEMENT = 0.5
# The error of interpolation that no comparison of variants shows: in dB at the middle of a step of 10 dB, and as a
# power of the step, with 0, 1 or 2 neighbours. A straight line is off by κ step² / 8, where κ is the slope's relative
# change for a dB, so the first is κ = 0.05. The sizes were found by thinning out 58 curves of many links and
# demodulators. On grids of 2, 5 and 10 dB, benchmarks/coverage_study.py finds that 95% to 100% of the intervals cover.
# Curves with a plateau or a weak layer, in tests/analysis/test_rankings.py, have 99% or more up to 5 dB, and 89% at 10.
_UNSEEN, _UNSEEN_POWER = (0.6, 0.3, 0.15), (2, 2.5, 2.5)
# The standard error, as a share of the step, of an SNR that may lie anywhere between two points. A uniform distribution
# has 0.29 around its middle, and 0.33 around a guess that is a sixth of the step off the middle.
ANYWHERE_IN_STEP = 1 / 3
# A curve that goes on to R0 rises by at least this much for a dB in logit(C / R0): by 0.23 at both ends, and by 0.12 in
# the middle of 1024-QAM. A flatter one is nearing a plateau, where κ approaches 1 / LEVELLING_DB.
_LEAST_RISE = 0.1

Scale = Callable[[float], float]


class Solution(NamedTuple):
    snr_db: float
    weights: dict[int, float]  # the dB by which it falls for each bpcu that a point rises
    noise: float  # the standard error that those points' errors make
    doubt: float  # and that of interpolation
    flat_range: tuple[float, float] | None = None  # the SNRs of its interval, where the curve is too flat for its slope


def _log_log(share: float) -> float:
    """Straightens a curve at low SNR, and at high SNR if its errors fall exponentially, as on large arrays."""
    return log(-log1p(-share))


def _logit(share: float) -> float:
    """Straightens it at high SNR if they fall as a power of the SNR, as in fading."""
    return log(share / (1 - share))


class Inverse:
    """Of one curve by ascending SNR, which tends to `ceiling`; or to no limit, with that many `layers`."""

    def __init__(
        self, snrs: list[float], values: list[float], stderrs: list[float], ceiling: float, layers: int = 0
    ) -> None:
        self._snrs, self._values, self._stderrs, self._layers = snrs, values, stderrs, layers
        self._reached, self._ceiling = list(accumulate(values, max)), float("inf") if layers else ceiling
        self._scales: tuple[Scale, Scale]
        if layers:
            self._scales = lambda rate: log(expm1(rate * log(2) / layers)), log
        else:
            self._scales = lambda rate: _log_log(rate / ceiling), lambda rate: _logit(rate / ceiling)

    def encloses(self, rate: float) -> bool:
        return self._reached[0] < rate <= self._reached[-1] and 0 < rate < self._ceiling

    def __call__(self, rate: float) -> Solution | None:
        """Return the lowest SNR at which the curve reaches the rate, or None if no two points enclose it."""
        solution = self._interpolated(rate)
        return self._widened(solution, rate) if solution and Z * solution.noise > _STRAIGHT_DB else solution

    @cached_property
    def _band(self) -> list["Inverse"]:
        """The upper and the lower edge of the curve's 95% confidence band."""
        pairs = list(zip(self._values, self._stderrs, strict=True))
        edges = ([value + side * Z * stderr for value, stderr in pairs] for side in (1, -1))
        return [Inverse(self._snrs, values, self._stderrs, self._ceiling, self._layers) for values in edges]

    def _widened(self, solution: Solution, rate: float) -> Solution:
        """Raise a large error until its interval holds every SNR at which the confidence band contains the rate.

        Beyond the stored points, the curve is taken to level off as soon as its slope allows.
        """
        by_slope, whole_range = Z * solution.noise, MAX_SNR - MIN_SNR
        levelling = levelling_reach(by_slope)
        low, high = (edge._interpolated(rate) for edge in self._band)
        lowest = low.snr_db if low else max(min(self._snrs[0], solution.snr_db - levelling), MIN_SNR)
        highest = high.snr_db if high else min(max(self._snrs[-1], solution.snr_db + levelling), MAX_SNR)
        factor = min(max(solution.snr_db - lowest, highest - solution.snr_db, by_slope), whole_range) / by_slope
        weights = {k: factor * weight for k, weight in solution.weights.items()}
        flat_range = (lowest, highest) if factor > _FLAT_FACTOR else None
        return solution._replace(weights=weights, noise=factor * solution.noise, flat_range=flat_range)

    def _interpolated(self, rate: float) -> Solution | None:
        if not self.encloses(rate):
            return None
        i = bisect_left(self._reached, rate) - 1
        rise = _CLEAR_RISE * max(self._stderrs[i : i + 2])
        if self._values[i + 1] - self._values[i] < rise:
            first = max(bisect_left(self._reached, rate - rise / 2) - 1, 0)
            last = bisect_left(self._reached, min(rate + rise / 2, self._reached[-1]))
            if last - first > 2 and (solution := self._within_noise(first, last, rate)):
                return solution
        return self._between(i, rate)

    def _inside(self, k: int, rate: float) -> float:
        """A point's value. One that lies within its noise of 0 or the ceiling says only that it is that near."""
        margin = min(max(self._stderrs[k], 1e-12), self._ceiling / 4)
        return min(max(self._values[k], min(margin, rate / 2)), self._ceiling - min(margin, (self._ceiling - rate) / 2))

    def _stretch(self, k: int, rate: float) -> float:
        """The slope of the first scale at a point."""
        value, scale = self._inside(k, rate), self._scales[0]
        step = 1e-3 * min(value, self._ceiling - value)
        return (scale(value + step) - scale(value)) / step

    def _solution(self, i: int, place: float, rate: float, slope: float, doubt: float) -> Solution:
        """At a place between point i and the next. They share their samples, so their errors add."""
        lower, upper = (1 - place) * self._stretch(i, rate) / slope, place * self._stretch(i + 1, rate) / slope
        snr_db = self._snrs[i] + place * (self._snrs[i + 1] - self._snrs[i])
        return Solution(
            snr_db, {i: lower, i + 1: upper}, lower * self._stderrs[i] + upper * self._stderrs[i + 1], doubt
        )

    def _shows_bend(self, k: int, i: int, rate: float) -> bool:
        """Whether point k may bend the line through points i and i + 1.

        One with far fewer samples may only if its noise moves the parabola's middle by less than a straight line errs.
        """
        if self._inside(k, rate) != self._values[k]:
            return False
        if self._stderrs[k] <= 2 * max(self._stderrs[i], self._stderrs[i + 1]):
            return True
        width = self._snrs[i + 1] - self._snrs[i]
        place, rise = (self._snrs[k] - self._snrs[i]) / width, self._values[i + 1] - self._values[i]
        return width * self._stderrs[k] < 4 * place * (place - 1) * rise * straight_line_error(width)

    def _between(self, i: int, rate: float) -> Solution:
        """On each scale, two parabolas pass through the enclosing points, each with one neighbour.

        Their mean on the first scale gives the SNR. Places run from 0 at point i to 1 at the next.
        """
        snrs, width = self._snrs, self._snrs[i + 1] - self._snrs[i]
        neighbours = [k for k in (i - 1, i + 2) if 0 <= k < len(snrs) and self._shows_bend(k, i, rate)]
        variants = []
        for scale in self._scales:
            start = scale(self._inside(i, rate))
            rise = scale(self._inside(i + 1, rate)) - start
            bends = [_bend((snrs[k] - snrs[i]) / width, (scale(self._values[k]) - start) / rise) for k in neighbours]
            variants.append(((scale(rate) - start) / rise, sum(bends) / max(len(bends), 1), bends, rise))
        (share, bend, bends, rise), (other_share, other_bend, _, _) = variants
        place, count = _root(share, bend), len(neighbours)
        ends = [_root(share, each) for each in [*bends, 0.0, 0.0][:2]]
        disagreement = hypot(ends[0] - ends[1], _root(other_share, other_bend) - place)
        unseen = _UNSEEN[count] * (width / 10) ** _UNSEEN_POWER[count] * 4 * place * (1 - place)
        unseen *= self._plateau_factor(i, i + 1, rate)
        slope = rise * max(1 + bend * (2 * place - 1), 0.5) / width  # a parabola can end flat, but a curve does not
        doubt = hypot(width * _DISAGREEMENT * disagreement, min(unseen, width * ANYWHERE_IN_STEP))
        return self._solution(i, place, rate, slope, doubt)

    def _plateau_factor(self, first: int, last: int, rate: float) -> float:
        """Return how much more than usual the curve may bend between two points, because it is levelling off."""
        if self._layers:
            return 1.0
        low, high = (_logit(self._inside(k, rate) / self._ceiling) for k in (first, last))
        flatness = 1 - max(high - low, 0) / (self._snrs[last] - self._snrs[first]) / _LEAST_RISE
        return max(flatness / (8 * LEVELLING_DB) / straight_line_error(1.0), 1.0)

    def _within_noise(self, first: int, last: int, rate: float) -> Solution | None:
        """Where neighbours differ by little more than their noise, the slope is taken from `first` to `last`.

        The curve may cross the rate several times there, so an isotonic regression takes its place.
        """
        from scipy.optimize import isotonic_regression  # a slow import, which most rankings can do without

        scale, snrs, places = self._scales[0], self._snrs[first : last + 1], range(first, last + 1)
        weights = [1 / max(self._stderrs[k], 1e-12) ** 2 for k in places]
        fitted = isotonic_regression([self._inside(k, rate) for k in places], weights=weights).x.tolist()
        heights = list(map(scale, fitted))
        if not heights[0] < scale(rate) <= heights[-1]:
            return None
        i = bisect_left(heights, scale(rate)) - 1
        place, width = (scale(rate) - heights[i]) / (heights[i + 1] - heights[i]), snrs[i + 1] - snrs[i]
        slope = (heights[-1] - heights[0]) / (snrs[-1] - snrs[0])
        unseen = straight_line_error(width) * 4 * place * (1 - place) * self._plateau_factor(first, last, rate)
        return self._solution(first + i, place, rate, slope, min(unseen, width * ANYWHERE_IN_STEP))


def levelling_reach(by_slope: float) -> float:
    """Return the dB that a curve which levels off needs for the rise that its slope would give in `by_slope` dB."""
    return -LEVELLING_DB * log1p(-by_slope / LEVELLING_DB) if by_slope < LEVELLING_DB else MAX_SNR - MIN_SNR


def straight_line_error(step_db: float) -> float:
    """In dB, in the middle between two points that have no neighbours."""
    return _UNSEEN[0] * (step_db / 10) ** _UNSEEN_POWER[0]


def _bend(place: float, height: float) -> float:
    """b of the parabola t + b t (t − 1) that passes through this point, as far as it stays rising from 0 to 1."""
    return min(max((height - place) / (place * (place - 1)), -1.0), 1.0)


def _root(share: float, bend: float) -> float:
    return 2 * share / (1 - bend + sqrt(max((1 - bend) ** 2 + 4 * bend * share, 1e-18)))
