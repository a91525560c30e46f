"""The CPU time that a demodulator takes for a vector: as it was stored, or from brief trials, or as a guess."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count
from statistics import median

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.base import Demodulator
from mimodb.simulation.trials import TooSlow, TrialFailed, Trials, demodulation_seconds

_ALL_SECONDS, _SECONDS_AN_SNR, _LEAST_SECONDS = 20.0, 6.0, 0.1
_FIRST_CALL_SECONDS, _RESTART_SECONDS, _CALL_SECONDS = 20.0, 2.0, 0.003
_CLEAR_SECONDS = 0.002  # a call that is long enough to outweigh its overhead
_UNEVEN_VECTORS = 1000  # which see enough of a tree search's slow ones
_NEAR_DB, _STEEP, _WIDE_DB = 1.0, 2.5, 12.0
_LANES = 16

_Times = dict[tuple[Demodulator, object, int], dict[float, float]]
_known: _Times = {}  # of built-in demodulators, for this process


def along(snrs: Sequence[float], measure: Callable[[float], float | None], known: Mapping[float, float]) -> np.ndarray:
    """A positive quantity at ascending SNRs, measured at their ends and where it changes most. NaN if at none."""
    found = dict(known)

    def at(i: int) -> float:
        if not any(abs(snr_db - snrs[i]) <= _NEAR_DB for snr_db in found) and (value := measure(snrs[i])):
            found[snrs[i]] = value
        return float(interpolated()[i])

    def interpolated() -> np.ndarray:
        places = sorted(found) or [np.nan]
        return np.exp(np.interp(snrs, places, np.log([found.get(place, np.nan) for place in places])))

    spans = [(0, len(snrs) - 1)]
    for first, last in spans:
        low, high = sorted([at(first), at(last)])
        matters = high * (last - first) > 0.2 * interpolated().sum()
        if last - first > 1 and matters and (high > _STEEP * low or snrs[last] - snrs[first] > _WIDE_DB):
            spans += [(first, (first + last) // 2), ((first + last) // 2, last)]
    return interpolated()


class Stopwatch:
    """All its trials together take about `_ALL_SECONDS` at most, not counting compilation."""

    def __init__(self, trials: Trials) -> None:
        self.left = _ALL_SECONDS
        self._trials, self._surprises = trials, dict[Demodulator, list[float]]()
        self._of_plugins: _Times = {}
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
        """At each SNR, where `repeats` vectors share each channel."""
        is_steady = not (demodulator.has_uneven_cost or demodulator.uses_plugin)
        what_counts = (link.tx, link.rx, link.modulation, link.labeling) if is_steady else link
        known = (self._of_plugins if demodulator.uses_plugin else _known).setdefault(
            (demodulator, what_counts, repeats), {}
        )

        def measure(snr_db: float) -> float | None:
            if self.left > 0 and demodulator not in self._broken:
                try:
                    known[snr_db] = self._time(demodulator, link, snr_db, repeats)
                except TooSlow:  # even for one vector
                    self.left, known[snr_db] = self.left - _FIRST_CALL_SECONDS, _FIRST_CALL_SECONDS
                except TrialFailed:
                    self._broken.add(demodulator)
            return known.get(snr_db)

        places = [snrs[len(snrs) // 2]] if is_steady else snrs
        seconds, surprises = along(places, measure, known | dict(stored)), self._surprises.setdefault(demodulator, [])
        if np.isnan(seconds).any():
            return np.full(len(snrs), guess * median(surprises or [1.0]))
        surprises.append(seconds.mean() / guess)
        return np.broadcast_to(seconds, len(snrs))

    def _time(self, demodulator: Demodulator, link: Link, snr_db: float, repeats: int) -> float:
        """Calls grow until one is long enough to time. A tree search then goes on, to meet some of its slow vectors."""
        call = partial(self._trials, demodulation_seconds, demodulator, link, snr_db)
        if demodulator.uses_plugin or not demodulator.has_uneven_cost:
            call(1, 1, 0, limit=_FIRST_CALL_SECONDS)
        is_uneven, most = demodulator.has_uneven_cost, max(link.block_vectors // repeats, 1)
        budget, channels = max(min(_SECONDS_AN_SNR, self.left / 2), _LEAST_SECONDS), 1 if is_uneven else _LANES
        total, done = 0.0, 0
        for part in count(1):
            limit = 1.5 * budget - total + 1
            try:
                seconds = max(call(channels, repeats, part, limit=limit), 1e-6)
            except TooSlow:  # what has taken this long is likely to take as long again
                self.left -= limit + _RESTART_SECONDS
                return (total + 2 * limit) / (done + (channels + 1) / 2) / repeats
            total, done, self.left = total + seconds, done + channels, self.left - seconds - _CALL_SECONDS
            is_clear = seconds > _CLEAR_SECONDS or channels >= most
            if total > budget or (is_clear and (not is_uneven or done >= _UNEVEN_VECTORS)):
                break
            if seconds < 10 * _CLEAR_SECONDS or done > 4 * channels:
                channels = min(channels * (2 if is_uneven else 4), most)
        return (total / done if is_uneven else seconds / channels) / repeats
