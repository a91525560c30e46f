"""The CPU time that orders will take. The demodulator is timed; the work around it follows from the link's size."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.base import Demodulator
from mimodb.demod.registry import parse
from mimodb.inputs.assets import Library
from mimodb.planning.links import setup_of
from mimodb.planning.receiver import stand_in_for
from mimodb.planning.stopwatch import Stopwatch
from mimodb.simd.clock import elapsed
from mimodb.simulation.trials import TrialFailed, Trials
from mimodb.spec.curves import Curve, Point
from mimodb.spec.records import Order, Timing

DRAW_SECONDS = 3e-8  # for one complex Gaussian number
COUNT_SECONDS = 7e-9  # to count one LLR
PACK_SECONDS = 1e-4  # to pack the tally of one bit position
PRODUCT_SECONDS = 1e-9  # for one multiplication by a channel's entry
PRIOR_SECONDS = 3e-8  # to prepare one prior
_TRIAL_SECONDS = 0.5  # beyond which a quicker demodulator stands in for a trial


class CostModel:
    """The seconds that demodulators take, from the `stored` timings of points, from trials, or else from guesses."""

    def __init__(self, library: Library, trials: Trials, stored: Mapping[Point, Timing]) -> None:
        self.library = library
        self._trials = trials
        self._stopwatch = Stopwatch(trials)
        self._stored: dict[Curve, dict[float, Timing]] = {}
        for point, timing in stored.items():
            self._stored.setdefault(replace(point.curve, seed=0), {})[point.snr_db] = timing

    def forgo_trials(self) -> None:
        """Use only stored timings and guesses from now on."""
        self._stopwatch.left = 0.0

    def guess(self, demodulator: Demodulator, link: Link) -> float:
        return demodulator.cost(setup_of(link, self.library))

    def timings(self, curve: Curve) -> dict[float, Timing]:
        return self._stored.get(replace(curve, seed=0), {})

    def vector_seconds(self, curve: Curve, orders: Sequence[Order], repeats: int = 1) -> np.ndarray:
        own = parse(curve.demodulator)
        timings = self.timings(curve.ergodic) if repeats == 1 else {}
        stored = {snr_db: timing.vector_seconds for snr_db, timing in timings.items() if timing.vector_seconds}
        return self._stopwatch.seconds(own, curve.link, snrs_of(orders), self.guess(own, curve.link), stored, repeats)

    def trial(
        self, own: Demodulator, link: Link, trial: Callable[..., Any], arguments: tuple[Any, ...], seconds: float
    ) -> Callable[[float], Any]:
        """A trial as a function of the SNR, which gives None without time or luck. `seconds` is what it would take."""
        demodulator = own if seconds < _TRIAL_SECONDS else stand_in_for(own)

        def run(snr_db: float) -> Any:
            start, result = elapsed(), None
            if self._stopwatch.left > 0:
                with suppress(TrialFailed):
                    result = self._trials(trial, demodulator, link, snr_db, *arguments, limit=5.0)
            self._stopwatch.left -= elapsed() - start
            return result

        return run


def snrs_of(orders: Sequence[Order]) -> list[float]:
    return [order.point.snr_db for order in orders]


def drawing_seconds(link: Link) -> float:
    return DRAW_SECONDS * (link.rx * (link.tx * (2 if link.front_end else 1) + 1) + link.tx)


def observing_seconds(link: Link) -> float:
    return 3 * PRODUCT_SECONDS * link.rx * (1 + (link.tx if link.front_end else 0))
