"""The SNR at which simulated frames reach a block error rate, and the frames that would make it precise."""

from collections.abc import Mapping
from math import floor, hypot, log2, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from mimodb.analysis.curves import Measured
from mimodb.limits import MAX_FRAMES, MAX_SNR, MIN_SNR

# Distances are in probits, the quantiles of a normal distribution, in which a waterfall is nearly a straight line.
_REACH, _WINDOW, _NEAR, _FARTHEST, _BEND = 0.8, 0.5, 0.3, 4.5, 0.2
_REFITS = 2
_USUAL_STEP, _FINEST_STEP, _LONGEST_STEP = 0.4, 0.0125, 12.8  # dB
_FIRST_ERRORS, _LEAST_ERRORS, _MOST_GROWTH, _SPARE = 3, 20, 4, 1.1

Frames = dict[float, float]  # by SNR


class Crossing(NamedTuple):
    snr: Measured
    width: float  # dB for a probit


class BlerCurve:
    def __init__(self, points: pd.DataFrame) -> None:
        """From rows with `snr_db`, `frames` and `frame_errors`."""
        self._snrs, self._frames, self._errors = (
            points.sort_values("snr_db")[["snr_db", "frames", "frame_errors"]].to_numpy(float).T
        )

    @property
    def spent(self) -> Mapping[float, float]:
        return dict(zip(self._snrs.tolist(), self._frames.tolist(), strict=True))

    def crossing(self, bler: float) -> Crossing | None:
        """From a line through the points, in which those near the answer count the most."""
        is_above, all_lost, none_lost = (
            self._errors > bler * self._frames,
            self._errors == self._frames,
            self._errors == 0,
        )
        if not (is_above.any() and not is_above[is_above.argmax() :].all()):
            return None
        # A point whose frames all fail, or none, says only that the waterfall lies beyond it.
        used = ~(all_lost & np.append(all_lost[1:], False)) & ~(none_lost & np.append(False, none_lost[:-1]))
        snrs, frames = self._snrs[used], self._frames[used]
        rates = (self._errors[used] + 0.25) / (frames + 0.5)
        if (line := _probit_line(snrs, frames, rates, np.ones(len(snrs)), bler)) is None:
            return None
        for _ in range(_REFITS):
            weights = 1 / (1 + ((snrs - line.snr.value) / line.width / _WINDOW) ** 4)
            closer = _probit_line(snrs, frames, rates, weights, bler)
            line = closer if closer and closer.width < 2 * line.width else line  # else they show no slope by themselves
        measured = int(np.count_nonzero(~(all_lost | none_lost)))
        doubt = line.width * (1.0, 0.5, 0.0)[min(measured, 2)]
        return line._replace(snr=Measured(line.snr.value, hypot(line.snr.stderr, doubt)))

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
        """Most frames go beside the answer, and some to either flank, for the slope."""
        middle, flanks = self._near(found, 0, _NEAR), [self._near(found, side * _REACH, _REACH / 2) for side in (-1, 1)]
        if not (spent := self.spent.get(middle, 0)):
            return {middle: max(first, max(self._frames) / _MOST_GROWTH)}
        needed = _SPARE * spent * (found.snr.stderr / allowed) ** 2 if found.snr.stderr > allowed else 0
        if (frames := min(max(needed, least), _MOST_GROWTH * max(spent, first))) <= spent:
            return {}
        return dict.fromkeys(flanks, frames / _MOST_GROWTH) | {middle: frames}

    def _near(self, found: Crossing, probits: float, within: float) -> float:
        """The best-known SNR that is about this far above the answer, or else a new one."""
        place, reach = found.snr.value + probits * found.width, within * found.width
        known = [snr_db for snr_db in self.spent if abs(snr_db - place) <= reach]
        return max(known, key=self.spent.__getitem__) if known else _on_grid(place, _step_within(reach))


def _probit_line(
    snrs: np.ndarray, frames: np.ndarray, rates: np.ndarray, weights: np.ndarray, bler: float
) -> Crossing | None:
    """The likeliest, if it falls. The points share their random numbers, so a lost frame is lost further down too."""
    design, heights = np.column_stack([np.ones(len(snrs)), snrs - snrs.mean()]), ndtri(rates)
    for _ in range(8):
        fitted, density = ndtr(heights), np.exp(-(heights**2) / 2) / sqrt(2 * np.pi)
        weighted = design.T * (weights * frames * density**2 / (fitted * (1 - fitted)))
        influence = np.linalg.pinv(weighted @ design) @ weighted
        level, slope = line = influence @ (heights + (rates - fitted) / density)
        heights = np.clip(design @ line, -_FARTHEST, _FARTHEST)
    if not slope < 0:
        return None
    offset = (ndtri(bler) - level) / slope
    shares = np.array([1, offset]) @ influence  # of each point in the answer
    shared = np.minimum.outer(fitted, fitted) * (1 - np.maximum.outer(fitted, fitted))
    covariance = shared / np.maximum.outer(frames, frames) / np.outer(density, density) / slope**2
    # A slope that is too steep by chance makes the error look small.
    noise = sqrt(shares @ covariance @ shares) * (1 + sqrt(influence[1] @ covariance @ influence[1]))
    bend = _BEND * shares @ (heights - ndtri(bler)) ** 2 / slope
    return Crossing(Measured(float(snrs.mean() + offset), hypot(noise, bend)), float(-1 / slope))


def _step_within(decibels: float) -> float:
    """Steps halve and double, so that later searches land on the same SNRs."""
    return min(_USUAL_STEP * 2.0 ** floor(log2(max(decibels, _FINEST_STEP) / _USUAL_STEP)), _LONGEST_STEP)


def _on_grid(snr_db: float, step: float) -> float:
    return round(min(max(floor(snr_db / step + 0.5) * step, MIN_SNR), MAX_SNR), 6) + 0.0
