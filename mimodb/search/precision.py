"""The samples that would next bring a required SNR to a precision.

This follows from the stored results alone, so a comparison can be taken up at any time. A budget is set by how the
samples scatter, and never by where the answer lies or who leads.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np

from mimodb.analysis.results.curves import RequiredSnr, Series
from mimodb.analysis.results.inversion import Solution, straight_line_error
from mimodb.options.limits import MAX_SNR, MIN_SNR

_WIDTHS = (8.0, 4.0, 2.0, 1.0, 0.5, 0.2, 0.1)  # of a bracket; its ends are multiples of half its width
_CEILING_SNRS = range(0, MAX_SNR + 1, 10)
_MOST_GROWTH, _FLAT_GROWTH, _SPARE = 16, 4, 1.02
_LASTING_SHARE = 0.6  # of the allowed error; beyond it, finer channels are cheaper than more of them
_CEILING_GROWTH = 64  # times the least budget, to tell a rate from a ceiling right beside it

Budgets = dict[float, float]  # vectors or channels, by SNR


@dataclass(frozen=True)
class Goal:
    rate: float
    stderr_db: float
    least: int  # the smallest and the largest budget of a point
    most: int

    @property
    def width(self) -> float:
        """Of a bracket in which interpolation is good enough."""
        return next((w for w in _WIDTHS[2:] if straight_line_error(w) <= 0.3 * self.stderr_db), _WIDTHS[-1])

    def next_budgets(
        self, series: Series | None, spent: Mapping[float, int], guess: Callable[[], float | None]
    ) -> Budgets:
        """Nothing, once the goal is met or out of reach. `guess` is the SNR by some trials, if they find one."""
        required_snr = series and series.required_snr(self.rate)
        if required_snr and required_snr.solution:
            budgets = (
                {}
                if required_snr.snr.stderr <= self.stderr_db
                else self._refined(required_snr, required_snr.solution, spent)
            )
        else:
            budgets = self._searching(series, spent, guess)
        is_at_ceiling = (
            required_snr and required_snr.solution and (flat := required_snr.solution.flat_range) and flat[1] >= MAX_SNR
        )
        most = min(self.most, _CEILING_GROWTH * self.least) if is_at_ceiling else self.most
        budgets = {snr_db: min(budget, most) for snr_db, budget in budgets.items()}
        return {snr_db: budget for snr_db, budget in budgets.items() if budget > spent.get(snr_db, 0)}

    def _searching(
        self, series: Series | None, spent: Mapping[float, int], guess: Callable[[], float | None]
    ) -> Budgets:
        if series and series.is_past(self.rate) and series.snrs[0] <= MIN_SNR:
            return {}
        if series and not series.is_past(self.rate) and spent.keys() >= set(_CEILING_SNRS):
            top = int(np.argmax(series.values))
            is_close, snr_db = series.values[top] + 3 * series.stderrs[top] > self.rate, series.snrs[top]
            return {snr_db: min(4 * spent[snr_db], _CEILING_GROWTH * self.least)} if is_close else {}
        centre = guess()
        snrs = list(map(float, _CEILING_SNRS)) if centre is None else _bracket(centre, max(self.width, 1.0))
        if series and spent.keys() >= set(snrs):
            snrs = _outward(series, self.rate)
        return dict.fromkeys(snrs, self.least)

    def needs_finer_channels(self, required_snr: RequiredSnr) -> bool:
        """Whether an ε-capacity is held up by the noise of each channel's rate, which more channels leave as it is."""
        if not required_snr.solution or required_snr.snr.stderr <= self.stderr_db:
            return False
        lasting, allowed = _lasting(required_snr, required_snr.solution), self._allowed(required_snr.solution)
        return lasting > _LASTING_SHARE * allowed and required_snr.solution.noise - lasting <= 3 * allowed

    def _allowed(self, solution: Solution) -> float:
        return sqrt(max(self.stderr_db**2 - solution.doubt**2, self.stderr_db**2 / 2))

    def _refined(self, required_snr: RequiredSnr, solution: Solution, spent: Mapping[float, int]) -> Budgets:
        series, allowed, lasting = required_snr.series, self._allowed(solution), _lasting(required_snr, solution)
        low, high = required_snr.bracket
        if inner := self._narrower(required_snr, solution):
            return dict.fromkeys(inner, min(spent[low], spent[high], _MOST_GROWTH * self.least))
        if self.needs_finer_channels(required_snr):
            return dict.fromkeys([low, high], max(spent[low], spent[high]) + 1)  # the run with the most blocks answers
        of_one = sum(weight * series.stderrs[k] * sqrt(spent[series.snrs[k]]) for k, weight in solution.weights.items())
        aim = allowed - lasting if lasting <= _LASTING_SHARE * allowed else 2 * allowed
        budget = _SPARE * (of_one * (1 - lasting / solution.noise) / aim) ** 2
        if solution.flat_range:  # the error then falls in steps, as the points in that range leave the noise
            budget = min(budget, _FLAT_GROWTH * max(spent[low], spent[high]))
            return dict.fromkeys(_spread_over(series.snrs, low, high, solution.flat_range), budget)
        return dict.fromkeys([low, high], min(budget, _MOST_GROWTH * max(spent[low], spent[high])))

    def _narrower(self, required_snr: RequiredSnr, solution: Solution) -> list[float]:
        """SNRs within the bracket, if its interpolation would be the limit, and the answer is known well enough."""
        low, high = required_snr.bracket
        is_too_wide = high - low > self.width and solution.doubt > 0.5 * self.stderr_db
        if not (is_too_wide or solution.doubt > max(0.7 * self.stderr_db, solution.noise)):
            return []
        widths = [width for width in _WIDTHS if width <= (high - low) / 2 + 1e-9]
        fitting = [
            width for width in widths if width >= max(self.width if is_too_wide else 0, 4 * required_snr.snr.stderr)
        ]
        if not fitting and solution.doubt > solution.noise:
            fitting = widths[:1]
        return [snr_db for snr_db in _bracket(solution.snr_db, fitting[-1]) if low < snr_db < high] if fitting else []


def _lasting(required_snr: RequiredSnr, solution: Solution) -> float:
    """The part of the error that a larger budget leaves."""
    return (
        0.0
        if required_snr.series.epsilon is None or required_snr.sketch is None
        else min(required_snr.sketch.bias, solution.noise)
    )


def _spread_over(snrs: list[float], low: float, high: float, limits: tuple[float, float]) -> list[float]:
    """Return a bracket's ends, and the first, second, fourth and eighth stored SNR on each side within the limits."""
    below = [snr_db for snr_db in reversed(snrs) if limits[0] <= snr_db < low]
    above = [snr_db for snr_db in snrs if high < snr_db <= limits[1]]
    return [low, high, *(side[place] for side in (below, above) for place in (0, 1, 3, 7) if place < len(side))]


def _bracket(centre: float, width: float) -> list[float]:
    middle = round(2 * centre / width) * width / 2
    return [round(min(max(middle + side * width / 2, MIN_SNR), MAX_SNR), 6) + 0.0 for side in (-1, 1)]


def _outward(series: Series, rate: float) -> list[float]:
    """One more SNR past the end that falls short, in steps that double."""
    snrs = series.snrs if series.is_past(rate) else series.snrs[::-1]
    step = min(2 * abs(snrs[0] - snrs[1]), 10.0) if len(snrs) > 1 else 1.0
    if series.is_past(rate):
        return [round(max(snrs[0] - step, MIN_SNR), 6) + 0.0]
    return [round(min(snrs[0] + step, MAX_SNR), 6) + 0.0] if snrs[0] < MAX_SNR else list(map(float, _CEILING_SNRS))
