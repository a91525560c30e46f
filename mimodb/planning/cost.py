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
from mimodb.chain.whitening import ESTIMATED
from mimodb.demod.base import Demodulator
from mimodb.demod.registry import parse
from mimodb.inputs.assets import Library
from mimodb.options.limits import SUBCARRIERS_PER_PRB, SYMBOLS_PER_SLOT
from mimodb.phy.slot import wideband_model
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
_GATHERING_FACTOR = 4  # One resource element by itself costs this many times as much as one of a whole grid.
_EIGENVECTOR_SECONDS = 6e-7  # for each entry of a covariance matrix
_RAY_SECONDS, _MOVING_RAY_SECONDS = 1.2e-7, 3.5e-7  # to draw one ray of a CDL, without and with a Doppler shift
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


def ergodic_slot_seconds(link: Link) -> float:
    """Return the CPU seconds that the slots of one block of an ergodic experiment take."""
    return (
        slot_seconds(link, link.slot_vectors) * link.block_vectors / link.slot_vectors
        if link.needs_whole_slots
        else 0.0
    )


def snrs_of(orders: Sequence[Order]) -> list[float]:
    return [order.point.snr_db for order in orders]


def drawing_seconds(link: Link) -> float:
    """Return the CPU seconds to draw the channel, the symbols and the noise of one vector."""
    streams = link.tx * (2 if link.pilots else 1) + link.interfering_streams
    precoding = _EIGENVECTOR_SECONDS * link.tx**2 / link.slot_vectors if link.is_precoded else 0
    return DRAW_SECONDS * (link.rx * (streams + 1) + link.layers) + precoding


def observing_seconds(link: Link) -> float:
    """Return the CPU seconds to scale and add the noise of one vector and pass it through the front end."""
    filters = link.rx if link.whitening == ESTIMATED else link.interfering_streams
    return 3 * PRODUCT_SECONDS * link.rx * (1 + (link.layers if link.front_end else 0)) * (1 + 2 * filters)


def slot_seconds(link: Link, vectors: float) -> float:
    """Return the CPU seconds to draw a slot and estimate its channel at `vectors` resource elements.

    It is 0 for a link whose fading blocks are static, and need not be drawn whole.
    """
    if not (link.needs_whole_slots or link.varies_in_time):
        return 0.0
    pilots = link.dmrs * SUBCARRIERS_PER_PRB * (link.prbs or 0)
    elements = min(vectors * _GATHERING_FACTOR, SYMBOLS_PER_SLOT * SUBCARRIERS_PER_PRB * (link.prbs or 0)) + vectors
    streams = link.tx + link.interfering_streams
    covariances = min(vectors, link.prbs or 0) * link.rx**2 if link.whitening == ESTIMATED else 0
    numbers = link.rx * (pilots * (2 + streams) + streams * (100 + elements / 2))
    rays = wideband_model(link.channel).ray_count * (1 + link.interfering_streams)
    ray_seconds = _MOVING_RAY_SECONDS if link.varies_in_time else _RAY_SECONDS
    return DRAW_SECONDS * numbers + _EIGENVECTOR_SECONDS * covariances + ray_seconds * rays
