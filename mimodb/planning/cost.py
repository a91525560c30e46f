"""A model of CPU time. The demodulator is timed, and the cost of the other work follows from the link's size.

A point is one curve at one SNR, and an order asks for samples of a point. A trial is a small simulation that is not
stored. The `library` holds the links' channel files and constellations.
"""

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
PACK_SECONDS = 1e-4  # to compress the histogram of one bit position
PRODUCT_SECONDS = 1e-9  # for one multiplication by a channel's entry
PRIOR_SECONDS = 3e-8  # to prepare one prior
_TRIAL_SECONDS = 0.5  # A trial that would take longer uses a faster demodulator instead.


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
        self._stopwatch.seconds_left = 0.0

    def guess(self, demodulator: Demodulator, link: Link) -> float:
        """Return the demodulator's seconds per vector by its rough formula, without timing it."""
        return demodulator.cost(setup_of(link, self.library))

    def timings(self, curve: Curve) -> dict[float, Timing]:
        """Return the stored timings of a curve with any seed, by SNR in dB."""
        return self._stored.get(replace(curve, seed=0), {})

    def vector_seconds(self, curve: Curve, orders: Sequence[Order], repeats: int = 1) -> np.ndarray:
        """Return the demodulator's seconds per vector at each order's SNR, if `repeats` vectors share a channel."""
        demodulator = parse(curve.demodulator)
        timings = self.timings(curve.ergodic) if repeats == 1 else {}
        stored = {snr_db: timing.vector_seconds for snr_db, timing in timings.items() if timing.vector_seconds}
        return self._stopwatch.seconds(
            demodulator, curve.link, snrs_of(orders), self.guess(demodulator, curve.link), stored, repeats
        )

    def trial(
        self,
        demodulator: Demodulator,
        link: Link,
        trial: Callable[..., Any],
        arguments: tuple[Any, ...],
        seconds: float,
    ) -> Callable[[float], Any]:
        """Return a function that runs a trial at an SNR in dB. It returns None if the trial fails or no time is left.

        `seconds` is the time that the trial would take. If that is too long, a faster demodulator is used instead.
        """
        trial_demodulator = demodulator if seconds < _TRIAL_SECONDS else stand_in_for(demodulator)

        def run(snr_db: float) -> Any:
            start = elapsed()
            result = None
            if self._stopwatch.seconds_left > 0:
                with suppress(TrialFailed):
                    result = self._trials(trial, trial_demodulator, link, snr_db, *arguments, limit=5.0)
            self._stopwatch.seconds_left -= elapsed() - start
            return result

        return run


def snrs_of(orders: Sequence[Order]) -> list[float]:
    return [order.point.snr_db for order in orders]


def drawing_seconds(link: Link) -> float:
    """Return the CPU seconds to draw the channel, the symbols and the noise of one vector."""
    return DRAW_SECONDS * (link.rx * (link.tx * (2 if link.front_end else 1) + 1) + link.tx)


def observing_seconds(link: Link) -> float:
    """Return the CPU seconds to scale and add the noise of one vector and pass it through the front end."""
    return 3 * PRODUCT_SECONDS * link.rx * (1 + (link.tx if link.front_end else 0))
