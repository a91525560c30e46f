"""The SNR at which simulated frames reach a block error rate, and the frames that would make it precise."""

from collections.abc import Mapping
from math import floor, hypot, inf, log2, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from mimodb.analysis.curves import Measured
from mimodb.limits import MAX_FRAMES, MAX_SNR, MIN_SNR

# Distances are in probits, the quantiles of a normal distribution, in which a waterfall is nearly a straight line.
_REACH, _NEAR, _BEND = 0.8, 0.3, 0.05
_USUAL_STEP, _FINEST_STEP, _LONGEST_STEP = 0.4, 0.0125, 12.8  # dB
_FIRST_ERRORS, _LEAST_ERRORS, _MOST_GROWTH, _SPARE = 3, 20, 4, 1.1

Frames = dict[float, float]  # by SNR


class Crossing(NamedTuple):
    snr: Measured
    width: float  # dB for a probit
    nearest: float  # the simulated SNR that is closest
    support: list[float]  # all those that it rests on


class BlerCurve:
    def __init__(self, points: pd.DataFrame) -> None:
        """From rows with `snr_db`, `frames` and `frame_errors`."""
        self._snrs, self._frames, self._errors = (
            points.sort_values("snr_db")[["snr_db", "frames", "frame_errors"]].to_numpy(float).T
        )
        self._rates = (self._errors + 0.25) / (self._frames + 0.5)  # never quite 0 or 1

    @property
    def spent(self) -> Mapping[float, float]:
        return dict(zip(self._snrs.tolist(), self._frames.tolist(), strict=True))

    def crossing(self, bler: float) -> Crossing | None:
        """From a line through the two points that enclose it, and two as far out as its slope needs them."""
        above = np.flatnonzero(self._errors > bler * self._frames)
        if not len(above) or above[-1] == len(self._snrs) - 1:
            return None
        low, high, heights = above[-1], above[-1] + 1, ndtri(self._rates) - ndtri(bler)
        ends, first, last = self._snrs[[low, high]], low, high
        while first > 0 and heights[first] < _REACH:
            first -= 1
        while last < len(heights) - 1 and heights[last] > -_REACH and self._errors[last]:
            last += 1
        used = sorted({first, low, high, last})
        snrs, frames, rates = (each[used] for each in (self._snrs, self._frames, self._rates))
        snr_db, width, noise = _probit_line(snrs, frames, rates, bler)
        if not (width > 0 and snrs[0] <= snr_db <= snrs[-1]):
            snr_db, width, noise = ends.mean(), (ends[1] - ends[0]) / 2, (snrs[-1] - snrs[0]) / 2
        doubt = _BEND * np.prod(np.sort(np.abs(snrs - snr_db))[:2]) / width
        # A point whose frames all fail, or none, says only that the waterfall lies beyond it.
        is_measured = (self._errors > 0) & (self._errors < self._frames)
        if np.count_nonzero(is_measured[used]) < 2:
            doubt = hypot(doubt, (ends[1] - ends[0]) / (6 if is_measured[[low, high]].any() else sqrt(12)))
        nearest = float(snrs[np.abs(snrs - snr_db).argmin()])
        return Crossing(Measured(float(snr_db), hypot(noise, doubt)), float(width), nearest, snrs.tolist())

    def next_frames(self, bler: float, allowed: float, least: float, guess: tuple[float, float]) -> Frames:
        """Toward a standard error of `allowed` dB, with `least` frames beside the answer; nothing once that is met.

        `guess` is an SNR and the dB for a probit.
        """
        first = _FIRST_ERRORS / min(bler, 1 - bler)
        if (found := self.crossing(bler)) is None:
            wanted = dict.fromkeys(self._searching(bler, guess), max(first, least / _MOST_GROWTH**2))
        else:
            wanted = self._refining(found, first, allowed, max(least, _LEAST_ERRORS / (bler * (1 - bler))))
        wanted = {snr_db: min(frames, MAX_FRAMES) for snr_db, frames in wanted.items()}
        return {snr_db: frames for snr_db, frames in wanted.items() if frames > self.spent.get(snr_db, 0)}

    def _searching(self, bler: float, guess: tuple[float, float]) -> list[float]:
        """Around the guess, and then outward in steps that double."""
        centre, width = guess
        step = _step_within(1.5 * width)
        around = [_on_grid(centre + side * step / 2, step) for side in (-1, 1)]
        if not self.spent.keys() >= set(around):
            return around
        end, side = (self._snrs[-1], 1) if self._errors[-1] > bler * self._frames[-1] else (self._snrs[0], -1)
        return [_on_grid(end + side * min(max(abs(end - centre), step), _LONGEST_STEP), step)]

    def _refining(self, found: Crossing, first: float, allowed: float, least: float) -> Frames:
        spent, centre = self.spent[found.nearest], found.snr.value
        if abs(found.nearest - centre) > _NEAR * found.width:
            closer = _on_grid(centre, _step_within(_NEAR * found.width))
            if closer not in self.spent:
                return {closer: min(max(spent, first), _MOST_GROWTH * first)}
        needed = _SPARE * spent * (found.snr.stderr / allowed) ** 2 if found.snr.stderr > allowed else 0
        if (frames := min(max(needed, least), _MOST_GROWTH * max(spent, first))) <= spent:
            return {}
        return dict.fromkeys(found.support, frames / _MOST_GROWTH) | {found.nearest: frames}


def _probit_line(snrs: np.ndarray, frames: np.ndarray, rates: np.ndarray, bler: float) -> tuple[float, float, float]:
    """The likeliest line's SNR at `bler`, its dB for a probit, and that SNR's standard error.

    The points share their frames' random numbers, so one that loses a frame has nearly always lost it further down too.
    """
    design, heights = np.column_stack([np.ones(len(snrs)), snrs - snrs.mean()]), ndtri(rates)
    for _ in range(8):
        fitted, density = ndtr(heights), np.exp(-(heights**2) / 2) / sqrt(2 * np.pi)
        weighted = design.T * (frames * density**2 / (fitted * (1 - fitted)))
        influence = np.linalg.pinv(weighted @ design) @ weighted
        level, slope = line = influence @ (heights + (rates - fitted) / density)
        heights = np.clip(design @ line, -6, 6)
    if not slope < 0:
        return inf, 0.0, inf
    offset = (ndtri(bler) - level) / slope
    effect = np.array([1, offset]) @ influence / density / slope
    shared = (
        np.minimum.outer(fitted, fitted) * (1 - np.maximum.outer(fitted, fitted)) / np.maximum.outer(frames, frames)
    )
    # A slope that is too steep by chance makes the error look small.
    slope_error = sqrt((tilt := influence[1] / density / slope) @ shared @ tilt)
    return snrs.mean() + offset, -1 / slope, sqrt(effect @ shared @ effect) * (1 + slope_error)


def _step_within(decibels: float) -> float:
    """Steps halve and double, so that later searches land on the same SNRs."""
    return min(_USUAL_STEP * 2.0 ** floor(log2(max(decibels, _FINEST_STEP) / _USUAL_STEP)), _LONGEST_STEP)


def _on_grid(snr_db: float, step: float) -> float:
    return round(min(max(floor(snr_db / step + 0.5) * step, MIN_SNR), MAX_SNR), 6) + 0.0
