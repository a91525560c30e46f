"""A demodulator's CPU time per vector, from stored timings, from brief trials, or else from a guess.

A trial is a small simulation that is not stored. A plug-in is a user's demodulator. A demodulator has an uneven cost
if, like a tree search, it takes far longer for some vectors than for others.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count
from statistics import median

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.base import Demodulator
from mimodb.simulation.trials import TooSlow, TrialFailed, Trials, demodulation_seconds

_ALL_SECONDS = 20.0  # the time budget of all trials together
_LEAST_SECONDS, _SECONDS_AN_SNR = 0.1, 6.0  # the smallest and the largest time budget at one SNR
_FIRST_CALL_SECONDS = 20.0  # the time limit of the warm-up call
_RESTART_SECONDS = 2.0  # the time to restart the child process after a trial was stopped
_CALL_SECONDS = 0.003  # the overhead of one call
_CLEAR_SECONDS = 0.002  # A call of this length outweighs its overhead.
_UNEVEN_VECTORS = 1000  # This many vectors include enough of those on which a tree search is slow.
_NEAR_DB = 1.0  # An SNR this close to a measured one is not measured.
_STEEP = 2.5  # An interval is halved if the values at its ends differ by more than this factor.
_WIDE_DB = 12.0  # An interval is also halved if it is wider than this.
_LANES = 16  # A kernel computes this many channels at once, so fewer take no less time.

_Times = dict[tuple[Demodulator, object, int], dict[float, float]]
_builtin_timings: _Times = {}  # the seconds per vector of built-in demodulators, as timed in this process


def sample_adaptively(
    snrs: Sequence[float], measure: Callable[[float], float | None], initial: Mapping[float, float]
) -> np.ndarray:
    """Return a positive function's values at ascending `snrs`, by measuring a few and interpolating their logarithms.

    It is measured at both ends, and by bisection where it changes most. `measure` may return None, and `initial` holds
    values that are already available, by SNR. The result is NaN if there is no value at all.
    """
    values = dict(initial)

    def at(i: int) -> float:
        if not any(abs(snr_db - snrs[i]) <= _NEAR_DB for snr_db in values) and (value := measure(snrs[i])):
            values[snrs[i]] = value
        return float(interpolated()[i])

    def interpolated() -> np.ndarray:
        measured_snrs = sorted(values) or [np.nan]
        return np.exp(np.interp(snrs, measured_snrs, np.log([values.get(snr_db, np.nan) for snr_db in measured_snrs])))

    spans = [(0, len(snrs) - 1)]
    for first, last in spans:  # The loop also visits the halves that it appends.
        low, high = sorted([at(first), at(last)])
        # An interval matters if it could make up over a fifth of the sum of all values.
        matters = high * (last - first) > 0.2 * interpolated().sum()
        if last - first > 1 and matters and (high > _STEEP * low or snrs[last] - snrs[first] > _WIDE_DB):
            spans += [(first, (first + last) // 2), ((first + last) // 2, last)]
    return interpolated()


class Stopwatch:
    """A timer of demodulators, whose trials together take at most about `_ALL_SECONDS`, not counting compilation."""

    def __init__(self, trials: Trials) -> None:
        self.seconds_left = _ALL_SECONDS
        self._trials = trials
        self._measured_to_guessed = dict[Demodulator, list[float]]()
        self._plugin_timings: _Times = {}
        self._broken: set[Demodulator] = set()

    def seconds(
        self,
        demodulator: Demodulator,
        link: Link,
        snrs: Sequence[float],
        guess: float,
        stored: Mapping[float, float],
        repeats: int = 1,
    ) -> np.ndarray:
        """Return the seconds per vector at each SNR, if `repeats` vectors share a channel.

        `stored` holds earlier timings by SNR. Without any timing, the result is `guess`, scaled by the median ratio of
        measured to guessed time that this demodulator has shown so far.
        """
        is_steady = not (demodulator.has_uneven_cost or demodulator.uses_plugin)
        link_key = (link.layers, link.rx, link.modulation, link.labeling) if is_steady else link
        timings = (self._plugin_timings if demodulator.uses_plugin else _builtin_timings).setdefault(
            (demodulator, link_key, repeats), {}
        )

        def measure(snr_db: float) -> float | None:
            if self.seconds_left > 0 and demodulator not in self._broken:
                try:
                    timings[snr_db] = self._time(demodulator, link, snr_db, repeats)
                except TooSlow:  # Even a single vector took too long.
                    self.seconds_left -= _FIRST_CALL_SECONDS
                    timings[snr_db] = _FIRST_CALL_SECONDS
                except TrialFailed:
                    self._broken.add(demodulator)
            return timings.get(snr_db)

        snrs_to_time = [snrs[len(snrs) // 2]] if is_steady else snrs
        seconds = sample_adaptively(snrs_to_time, measure, timings | dict(stored))
        ratios = self._measured_to_guessed.setdefault(demodulator, [])
        if np.isnan(seconds).any():
            return np.full(len(snrs), guess * median(ratios or [1.0]))
        ratios.append(seconds.mean() / guess)
        return np.broadcast_to(seconds, len(snrs))

    def _time(self, demodulator: Demodulator, link: Link, snr_db: float, repeats: int) -> float:
        """Measure the seconds per vector at one SNR.

        The calls grow until one is long enough to time. A tree search then continues, to include some of its slow
        vectors.
        """
        call = partial(self._trials, demodulation_seconds, demodulator, link, snr_db)
        if demodulator.uses_plugin or not demodulator.has_uneven_cost:
            call(1, 1, 0, limit=_FIRST_CALL_SECONDS)
        is_uneven = demodulator.has_uneven_cost
        max_channels = max(link.block_vectors // repeats, 1)
        budget = max(min(_SECONDS_AN_SNR, self.seconds_left / 2), _LEAST_SECONDS)
        channels = 1 if is_uneven else _LANES
        total = 0.0
        done = 0
        for part in count(1):
            limit = 1.5 * budget - total + 1
            try:
                seconds = max(call(channels, repeats, part, limit=limit), 1e-6)
            except TooSlow:  # A call that has taken this long is likely to take as long again.
                self.seconds_left -= limit + _RESTART_SECONDS
                return (total + 2 * limit) / (done + (channels + 1) / 2) / repeats
            total += seconds
            done += channels
            self.seconds_left = self.seconds_left - seconds - _CALL_SECONDS
            is_clear = seconds > _CLEAR_SECONDS or channels >= max_channels
            if total > budget or (is_clear and (not is_uneven or done >= _UNEVEN_VECTORS)):
                break
            if seconds < 10 * _CLEAR_SECONDS or done > 4 * channels:
                channels = min(channels * (2 if is_uneven else 4), max_channels)
        return (total / done if is_uneven else seconds / channels) / repeats
