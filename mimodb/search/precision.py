"""Choosing the SNRs and the budgets that next bring a required SNR closer to a precision.

A point's budget is its number of samples: vectors, or channels for an ε-capacity. A bracket is the pair of SNRs between
which the required SNR is interpolated.

The choice follows from the stored results alone, so a comparison can be resumed at any time. Once two points enclose
the rate, a budget is set by the variance of the samples, and never by which demodulator leads. Only a curve that levels
off near the rate gets budgets by other rules.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np

from mimodb.analysis.results.curves import RequiredSnr, Series
from mimodb.analysis.results.inversion import Solution, straight_line_error
from mimodb.options.limits import MAX_SNR, MIN_SNR

_BRACKET_WIDTHS = (8.0, 4.0, 2.0, 1.0, 0.5, 0.2, 0.1)  # dB
_CEILING_SNRS = range(0, MAX_SNR + 1, 10)  # These SNRs in dB show whether a curve stays below a rate.
# In one round, a budget grows by at most the first factor, or by the second where the curve is flat.
_MAX_GROWTH, _MAX_FLAT_GROWTH = 16, 4
_SAFETY_FACTOR = 1.02  # on the estimated budget that a precision needs
# If the bias exceeds this fraction of the allowed error, more vectors per channel are cheaper than more channels.
_MAX_BIAS_FRACTION = 0.6
# A point gets at most this many times the smallest budget to decide whether a curve that levels off near
# the rate ever reaches it.
_MAX_CEILING_GROWTH = 64

Budgets = dict[float, float]  # the total number of vectors or channels that each SNR in dB should have


@dataclass(frozen=True)
class PrecisionGoal:
    """The goal of knowing the SNR at which a curve reaches `rate` bpcu, to a standard error of `stderr_db`."""

    rate: float
    stderr_db: float
    min_budget: int  # for one point
    max_budget: int

    @property
    def bracket_width(self) -> float:
        """The width in dB, at most 2, of a bracket whose interpolation error is small against `stderr_db`."""
        return next(
            (w for w in _BRACKET_WIDTHS[2:] if straight_line_error(w) <= 0.3 * self.stderr_db), _BRACKET_WIDTHS[-1]
        )

    def next_budgets(
        self, series: Series | None, stored: Mapping[float, int], guess: Callable[[], float | None]
    ) -> Budgets:
        """Return the budgets for the next round. The result is empty once the goal is met or out of reach.

        `series` is the curve so far, and `stored` holds its budgets by SNR. `guess` returns a rough required SNR in dB
        from a few short simulations, or None if they do not reach the rate.
        """
        required_snr = series and series.required_snr(self.rate)
        if required_snr and required_snr.solution:
            budgets = (
                {}
                if required_snr.snr.stderr <= self.stderr_db
                else self._refining_budgets(required_snr, required_snr.solution, stored)
            )
        else:
            budgets = self._bracketing_budgets(series, stored, guess)
        is_at_ceiling = (
            required_snr and required_snr.solution and (flat := required_snr.solution.flat_range) and flat[1] >= MAX_SNR
        )
        limit = min(self.max_budget, _MAX_CEILING_GROWTH * self.min_budget) if is_at_ceiling else self.max_budget
        budgets = {snr_db: min(budget, limit) for snr_db, budget in budgets.items()}
        return {snr_db: budget for snr_db, budget in budgets.items() if budget > stored.get(snr_db, 0)}

    def _bracketing_budgets(
        self, series: Series | None, stored: Mapping[float, int], guess: Callable[[], float | None]
    ) -> Budgets:
        """Return the budgets that look for a bracket, while no two stored points enclose the rate.

        If the curve stays below the rate up to MAX_SNR, its peak is sought. That point then gets more samples for as
        long as it is within three standard errors of the rate.
        """
        if series and series.starts_above(self.rate) and series.snrs[0] <= MIN_SNR:
            return {}
        if series and not series.starts_above(self.rate) and stored.keys() >= set(_CEILING_SNRS):
            top = int(np.argmax(series.values))
            if snrs := _peak_snrs(series, top):
                return dict.fromkeys(snrs, self.min_budget)
            is_close = series.values[top] + 3 * series.stderrs[top] > self.rate
            snr_db = series.snrs[top]
            return {snr_db: min(4 * stored[snr_db], _MAX_CEILING_GROWTH * self.min_budget)} if is_close else {}
        centre = guess()
        snrs = list(map(float, _CEILING_SNRS)) if centre is None else _bracket(centre, max(self.bracket_width, 1.0))
        if series and stored.keys() >= set(snrs):
            snrs = _extension_snrs(series, self.rate)
        return dict.fromkeys(snrs, self.min_budget)

    def needs_more_channel_samples(self, required_snr: RequiredSnr) -> bool:
        """Return whether an ε-capacity needs more vectors per channel to reach the goal.

        The sampling noise in each channel's rate biases an ε-capacity, and more channels do not reduce that bias.
        While the rest of the sampling error is over three times what is allowed, more channels come first.
        """
        if not required_snr.solution or required_snr.snr.stderr <= self.stderr_db:
            return False
        bias = _bias(required_snr, required_snr.solution)
        allowed = self._allowed_sampling_error(required_snr.solution)
        return bias > _MAX_BIAS_FRACTION * allowed and required_snr.solution.noise - bias <= 3 * allowed

    def _allowed_sampling_error(self, solution: Solution) -> float:
        """Return the standard error in dB that interpolation leaves for sampling, but at least `stderr_db` / √2."""
        return sqrt(max(self.stderr_db**2 - solution.interpolation_error**2, self.stderr_db**2 / 2))

    def _refining_budgets(self, required_snr: RequiredSnr, solution: Solution, stored: Mapping[float, int]) -> Budgets:
        """Return the budgets that reduce the error of a required SNR, by a narrower bracket or by more samples."""
        series = required_snr.series
        allowed = self._allowed_sampling_error(solution)
        bias = _bias(required_snr, solution)
        low, high = required_snr.bracket
        if inner := self._inner_snrs(required_snr, solution):
            return dict.fromkeys(inner, min(stored[low], stored[high], _MAX_GROWTH * self.min_budget))
        if self.needs_more_channel_samples(required_snr):
            # `CurveSearch` raises the vectors per channel. Of several results with one seed, the one with the most
            # channels is used, so one more channel makes the new result replace the old one.
            return dict.fromkeys([low, high], max(stored[low], stored[high]) + 1)
        # The sampling error falls as 1 / √budget, so this is the error in dB that a budget of 1 would leave.
        one_sample_error = sum(
            weight * series.stderrs[k] * sqrt(stored[series.snrs[k]]) for k, weight in solution.weights.items()
        )
        aim_db = allowed - bias if bias <= _MAX_BIAS_FRACTION * allowed else 2 * allowed
        budget = _SAFETY_FACTOR * (one_sample_error * (1 - bias / solution.noise) / aim_db) ** 2
        # On a flat curve the error falls in steps, whenever another point becomes clearly different from the rate.
        if solution.flat_range:
            budget = min(budget, _MAX_FLAT_GROWTH * max(stored[low], stored[high]))
            return dict.fromkeys(_flat_range_snrs(series.snrs, low, high, solution.flat_range), budget)
        return dict.fromkeys([low, high], min(budget, _MAX_GROWTH * max(stored[low], stored[high])))

    def _inner_snrs(self, required_snr: RequiredSnr, solution: Solution) -> list[float]:
        """Return new SNRs inside the bracket, if the interpolation error limits the precision.

        The result is empty otherwise, and also while the required SNR is too uncertain to place a narrower bracket.
        """
        low, high = required_snr.bracket
        is_too_wide = high - low > self.bracket_width and solution.interpolation_error > 0.5 * self.stderr_db
        if not (is_too_wide or solution.interpolation_error > max(0.7 * self.stderr_db, solution.noise)):
            return []
        widths = [width for width in _BRACKET_WIDTHS if width <= (high - low) / 2 + 1e-9]
        fitting = [
            width
            for width in widths
            if width >= max(self.bracket_width if is_too_wide else 0, 4 * required_snr.snr.stderr)
        ]
        if not fitting and solution.interpolation_error > solution.noise:
            fitting = widths[:1]
        return [snr_db for snr_db in _bracket(solution.snr_db, fitting[-1]) if low < snr_db < high] if fitting else []


def _bias(required_snr: RequiredSnr, solution: Solution) -> float:
    """Return the part of the sampling error, in dB, that a larger budget does not reduce. Only ε-capacities have it."""
    return (
        0.0
        if required_snr.series.epsilon is None or required_snr.paired_errors is None
        else min(required_snr.paired_errors.bias, solution.noise)
    )


def _flat_range_snrs(snrs: list[float], low: float, high: float, limits: tuple[float, float]) -> list[float]:
    """Return a bracket's ends, and the first, second, fourth and eighth stored SNR on each side within the limits.

    `limits` is the 95% interval of the required SNR, which spans several points where the curve is flat.
    """
    below = [snr_db for snr_db in reversed(snrs) if limits[0] <= snr_db < low]
    above = [snr_db for snr_db in snrs if high < snr_db <= limits[1]]
    return [low, high, *(side[index] for side in (below, above) for index in (0, 1, 3, 7) if index < len(side))]


def _bracket(centre: float, width: float) -> list[float]:
    """Return two SNRs around `centre` that are `width` dB apart and are multiples of half that width."""
    middle = round(2 * centre / width) * width / 2
    return [round(min(max(middle + side * width / 2, MIN_SNR), MAX_SNR), 6) + 0.0 for side in (-1, 1)]


def _extension_snrs(series: Series, rate: float) -> list[float]:
    """Return one SNR that extends a curve towards `rate`, in steps that double up to 10 dB.

    If the curve is still below the rate at MAX_SNR, return the SNRs that show its ceiling instead.
    """
    snrs = series.snrs if series.starts_above(rate) else series.snrs[::-1]
    step = min(2 * abs(snrs[0] - snrs[1]), 10.0) if len(snrs) > 1 else 1.0
    if series.starts_above(rate):
        return [round(max(snrs[0] - step, MIN_SNR), 6) + 0.0]
    return [round(min(snrs[0] + step, MAX_SNR), 6) + 0.0] if snrs[0] < MAX_SNR else list(map(float, _CEILING_SNRS))


def _peak_snrs(series: Series, top: int) -> list[float]:
    """Return the SNRs at which a curve might be higher than at its point `top`, or none once its peak is known.

    A demodulator that diverges at a high SNR, as AMP can, does best at a low one. So the curve is followed downwards
    until it has clearly fallen. If it also falls towards higher SNRs, the steps beside its highest point are halved.
    """
    snrs, values, stderrs = series.snrs, series.values, series.stderrs
    if values[0] > values[top] / 2 > stderrs[top] and snrs[0] > MIN_SNR:
        return [max(snrs[0] - 10.0, MIN_SNR)]
    if not any(values[top] - values[k] > 3 * (stderrs[top] + stderrs[k]) for k in range(top, len(snrs))):
        return []
    neighbours = snrs[max(top - 1, 0)], snrs[top + 1]
    return [float(round((snrs[top] + snr_db) / 2)) for snr_db in neighbours if abs(snr_db - snrs[top]) >= 2]
