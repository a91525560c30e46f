"""The CPU time that orders will take. The demodulator is timed; the work around it follows from the link's size."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import ceil, inf
from typing import Any

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.base import Demodulator
from mimodb.demod.registry import parse
from mimodb.inputs.assets import Library
from mimodb.inputs.codes import stored_code
from mimodb.measure.transfer import LEVELS
from mimodb.planning.links import setup_of
from mimodb.planning.receiver import stand_in_for
from mimodb.planning.stopwatch import Stopwatch, along
from mimodb.simd.clock import elapsed
from mimodb.simulation.ber import block_frames
from mimodb.simulation.channel_rates import block_channels
from mimodb.simulation.rate_estimator import RUN
from mimodb.simulation.reception import reference_vectors
from mimodb.simulation.streams import subcarriers_of
from mimodb.simulation.trials import TrialFailed, Trials, ergodic_rate, outage_tally
from mimodb.spec.curves import BLOCK, Curve, Point
from mimodb.spec.records import Order, Timing

# Seconds: for a complex Gaussian number; to count one LLR; to pack one bit position's tally; for one multiplication
# of a channel's entry; and for one code bit in one iteration of the decoder.
_DRAW, _COUNT, _PACK, _PRODUCT, _DECODE = 3e-8, 7e-9, 1e-4, 1e-9, 3e-9
_SUBCARRIER = 6e-9  # for one entry of a wideband channel's matrix
_STANDARD_EDGES = 1.6  # how many more ones a sent bit has in NR's matrices
_PRIOR, _WITH_PRIORS = 3e-8, 1.5  # the seconds to prepare one prior, and how much longer a demodulator then takes
_BINNED, _UNBINNED, _IN_BATCHES = 0.7, 0.25, 0.5  # the shares of counting and sending that an outage point takes
_WORTH_TIMING = 5.0  # seconds of predictable demodulators; to time less would take a good part of it
_BATCHED_FRAMES = 4  # blocks of frames that share a draw in one process, at most
_TYPICAL_VECTORS = 400  # for each channel of an adaptive outage point
_TRIAL_CHANNELS, _TRIAL_VECTORS, _TRIAL_SECONDS = 250, 500, 0.5
_TRIAL_DOUBT = 0.03  # of the information in a code bit


class CostEstimator:
    def __init__(self, library: Library, trials: Trials) -> None:
        self._library, self._trials = library, trials
        self._stopwatch, self._stored = Stopwatch(trials), dict[Any, dict[float, Timing]]()

    def priced(
        self, orders: Sequence[Order], blocks: Mapping[Point, int], stored: Mapping[Point, Timing]
    ) -> list[Order]:
        """With their costs. Trials are spent on those that lack `blocks`, and first on the least predictable."""
        for point, timing in stored.items():
            self._stored.setdefault(replace(point.curve, seed=0), {})[point.snr_db] = timing
        by_curve, priced = defaultdict(list), dict[Point, Order]()
        for order in sorted(orders, key=lambda order: order.point.snr_db):
            if blocks[order.point]:
                by_curve[order.point.curve].append(order)
        sharing = Counter(_draw_of(point.curve) for point, count in blocks.items() if count)

        def urgency(curve: Curve) -> tuple[bool, float]:
            own, count = parse(curve.demodulator), sum(blocks[order.point] for order in by_curve[curve])
            return own.has_uneven_cost or own.rests_on_plugin, count * self._guess(own, curve.link)

        guessed = sum(urgency(curve)[1] * curve.link.block_vectors for curve in by_curve)
        if guessed < _WORTH_TIMING and all(map(_is_predictable, by_curve)):
            self._stopwatch.left = 0.0
        for curve in sorted(by_curve, key=urgency, reverse=True):
            price = {"capacity": self._capacity, "outage": self._outage, "ber": self._ber, "exit": self._exit}[
                curve.kind
            ]
            priced |= {order.point: order for order in price(curve, by_curve[curve], sharing[_draw_of(curve)])}
        return [priced.get(order.point, order) for order in orders]

    def _guess(self, demodulator: Demodulator, link: Link) -> float:
        return demodulator.cost(setup_of(link, self._library))

    def _timings(self, curve: Curve) -> dict[float, Timing]:
        return self._stored.get(replace(curve, seed=0), {})

    def _vector_seconds(self, curve: Curve, orders: Sequence[Order], repeats: int = 1) -> np.ndarray:
        own = parse(curve.demodulator)
        timings = self._timings(curve.ergodic) if repeats == 1 else {}
        stored = {snr_db: timing.vector_seconds for snr_db, timing in timings.items() if timing.vector_seconds}
        return self._stopwatch.seconds(own, curve.link, _snrs(orders), self._guess(own, curve.link), stored, repeats)

    def _capacity(self, curve: Curve, orders: Sequence[Order], sharing: int) -> Iterator[Order]:
        link, size = curve.link, curve.link.block_vectors
        tally = 0 if curve.is_bound else link.bits_per_vector * (size * _COUNT + _PACK)
        around = size * (_drawing(link) / sharing + _observing(link)) + tally
        for order, seconds in zip(orders, self._vector_seconds(curve, orders), strict=True):
            yield replace(order, cost=float(size * seconds + around))

    def _exit(self, curve: Curve, orders: Sequence[Order], _: int) -> Iterator[Order]:
        link, size = curve.link, curve.link.block_vectors
        around = link.bits_per_vector * (size * (_COUNT + _PRIOR) + 2 * _PACK)
        for order, seconds in zip(orders, self._vector_seconds(curve, orders), strict=True):
            level = size * seconds * _WITH_PRIORS + around
            yield replace(order, cost=float(len(LEVELS) * level + size * _drawing(link)))

    def _outage(self, curve: Curve, orders: Sequence[Order], sharing: int) -> Iterator[Order]:
        link, size, own = curve.link, block_channels(curve.link), parse(curve.demodulator)
        # A tree search's slow vectors come from rare channels, of which a trial with repeats would see too few.
        is_wideband = subcarriers_of(link, self._library.data_for(link)) > 1
        is_shared = not (is_wideband or (own.has_uneven_cost and link.bits_per_vector > 16))
        seconds = self._vector_seconds(curve, orders, RUN if is_shared else 1)
        seconds = seconds + (_SUBCARRIER * link.rx * link.tx if is_wideband else 0)
        is_binned = own.output == "soft" and not (own.is_posterior and link.has_exact_model)
        is_batched = not is_wideband and own.takes_static_batches(setup_of(link, self._library))
        seconds = seconds + _COUNT * link.bits_per_vector * (_BINNED if is_binned else _UNBINNED)
        seconds = seconds + _PRODUCT * link.rx * (link.tx + 4) * (_IN_BATCHES if is_batched else 1)
        vectors = np.full(len(orders), float(curve.channel_samples or 1))
        if curve.aims:
            stored = {snr_db: timing.block_vectors / size for snr_db, timing in self._timings(curve).items()}
            trial = self._tried(
                own, link, outage_tally, (curve, _TRIAL_CHANNELS), seconds.max() * _TRIAL_CHANNELS * _TYPICAL_VECTORS
            )
            vectors = along(
                _snrs(orders), lambda snr: (tally := trial(snr)) and tally.vectors / _TRIAL_CHANNELS, stored
            )
        noise = curve.channel_samples * link.rx * _DRAW + (_drawing(link) + 1e-6 * link.rx) / sharing
        for order, cost in zip(orders, np.nan_to_num(vectors, nan=_TYPICAL_VECTORS) * seconds + noise, strict=True):
            yield replace(order, cost=float(size * cost))

    def _ber(self, curve: Curve, orders: Sequence[Order], sharing: int) -> Iterator[Order]:
        """How long the decoder runs, and how soon a point stops, go by how far the capacity is above the code rate."""
        link, code = curve.link, stored_code(curve.code, self._library)
        frames, width, seconds = block_frames(code.length), link.bits_per_vector, self._vector_seconds(curve, orders)
        trial = self._tried(
            parse(curve.demodulator), link, ergodic_rate, (_TRIAL_VECTORS,), seconds.max() * _TRIAL_VECTORS
        )
        rates = np.array([(trial(snr_db) or [np.nan])[0] for snr_db in _snrs(orders)])
        margins = rates / width - code.dimension / code.length - 0.02 - 1.5 / np.sqrt(code.length)
        decoding, vectors = _DECODE * (1 if code.digest else _STANDARD_EDGES), code.length / width
        if curve.fading == BLOCK and curve.correction:
            vectors += reference_vectors(ceil(vectors))
        drawing = _drawing(link) / (1 if curve.fading == BLOCK else min(sharing, _BATCHED_FRAMES))
        for order, own, margin in zip(orders, seconds, margins, strict=True):
            iterations = min(curve.iterations, 2 + 1 / margin) if margin > 0 else curve.iterations
            bit = (own + drawing + _observing(link)) * vectors / code.length + 3 * _COUNT + decoding * iterations
            more_passes = (curve.outer_iterations - 1) * (0 if margin > 0 and iterations < curve.iterations else 0.7)
            bit += more_passes * (bit + 2 * _PRIOR)
            likely = ceil(2 * order.frame_errors / frames) if margin < -_TRIAL_DOUBT and not more_passes else inf
            yield replace(order, cost=float(frames * code.length * bit), likely_blocks=likely)

    def _tried(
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


def _is_predictable(curve: Curve) -> bool:
    """Whether its demodulator's own guess is close."""
    return curve.kind == "capacity" and curve.family in ("Optimum", "Linear") and curve.link.bits_per_vector <= 8


def _snrs(orders: Sequence[Order]) -> list[float]:
    return [order.point.snr_db for order in orders]


def _draw_of(curve: Curve) -> tuple[str, Link, int]:
    return curve.kind, curve.link, curve.seed


def _drawing(link: Link) -> float:
    return _DRAW * (link.rx * (link.tx * (2 if link.front_end else 1) + 1) + link.tx)


def _observing(link: Link) -> float:
    return 3 * _PRODUCT * link.rx * (1 + (link.tx if link.front_end else 0))
