"""Measuring R_H for a block of channels: a few vectors for all, and more only for the undecided.

Each stage starts afresh on four times the vectors, so no estimate carries the luck that sent its channel on. A stage
takes all the channels that are undecided about a target, or none: to take some would leave the others' luck standing.
"""

from functools import lru_cache, partial

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.algorithms.bounds import GaussianBound
from mimodb.demod.base import Demodulator, Observation
from mimodb.files.packing import pack
from mimodb.measure.intervals import bias, with_floor
from mimodb.measure.noise import Band, local_spread
from mimodb.measure.outage import ChannelRates
from mimodb.simulation.rate_estimator import RateEstimator, Windows
from mimodb.simulation.shared_samples import SharedSamples
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.curves import Curve, numbers
from mimodb.spec.records import Block, Task

STAGES = (64, 256, 1024, 4096)
_CHEAP_STAGE = 192  # vectors, on average over the block's channels, that a stage may spend on a target in any case
# A costlier stage is left out once the noise is below this share of the spread between channels. Small outages are the
# more sensitive to it.
_HARMLESS_NOISE, _HARMLESS_IN_THE_TAIL, _TAIL = 1 / 4, 1 / 6, 0.2
_POOL_READS = 8  # after which its noise would begin to show as an error common to the block
_KEPT_POOLS = 5
_DECIDED = 3.0  # standard errors from every target
_VARIANCE_PER_BIT = 4.0  # of one vector's information, for each bit that the rate lies below its estimate
_CHUNK_ENTRIES = 1 << 19


def block_channels(link: Link) -> int:
    return 1000 if link.block_vectors >= 10_000 and not link.prbs else 250


class OutageSimulation:
    """One block of channels, for any number of demodulators and SNRs."""

    def __init__(self, streams: RandomStreams, channels: int = 0) -> None:
        self._streams, self._size = streams, channels or block_channels(streams.link)
        self._blocks, link = streams.fading_blocks(self._size, streams.block * self._size), streams.link
        self._estimator = RateEstimator(streams, self._blocks)
        # Once a hard demodulator has been asked for, its soft twin measures for both. That changes no result.
        self._twins, self._for_twins = dict[Demodulator, Demodulator](), dict[tuple[object, ...], np.ndarray]()
        self._chunk = _CHUNK_ENTRIES // max(link.rx, link.bits_per_vector, 4 * link.rx * link.tx // self._estimator.run)
        self._draw_pool = partial(SharedSamples, streams, self._blocks.subcarriers)
        self._pool_size = max(_CHUNK_ENTRIES // max(link.rx, link.bits_per_vector), 4 * STAGES[-1])
        self._shared_pool = lru_cache(_KEPT_POOLS)(partial(self._draw_pool, self._pool_size))

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        tally = self.tally(demodulator, task.point.snr_db, task.point.curve)
        return Block(pack(tally), tally.vectors)

    def tally(self, demodulator: Demodulator, snr_db: float, curve: Curve) -> ChannelRates:
        if isinstance(demodulator, GaussianBound):
            return ChannelRates.of(self._gaussian(demodulator, snr_db), np.zeros(self._size), 0, 0)
        if samples := curve.channel_samples:
            rates, stderrs = self._fixed(demodulator, snr_db, samples)
            return ChannelRates.of(rates, stderrs, samples, self._size * samples)
        return self._adaptive(demodulator, snr_db, curve)

    def _gaussian(self, bound: GaussianBound, snr_db: float) -> np.ndarray:
        band, means = np.arange(self._blocks.subcarriers), []
        for channels in self._chunks(np.arange(self._size), len(band)):
            nothing = np.zeros((len(channels) * len(band), 1, 0))
            seen = Observation(nothing, *self._blocks.at(channels, band).receiver_csi(snr_db), self._streams.alphabet)
            means.append(bound.information(seen, nothing).reshape(len(channels), -1).mean(axis=1))
        return np.concatenate(means)

    def _fixed(self, demodulator: Demodulator, snr_db: float, vectors: int) -> np.ndarray:
        """Every channel gets bits and noise of its own."""
        parts = []
        for part, channels in enumerate(self._chunks(np.arange(self._size), vectors), 1):
            pool, starts = self._draw_pool(len(channels) * vectors, part), np.arange(len(channels)) * vectors
            parts.append(self._estimator.measure(demodulator, snr_db, Windows(channels, pool, starts, vectors)))
        return np.concatenate(parts, axis=1)

    def _adaptive(self, demodulator: Demodulator, snr_db: float, curve: Curve) -> ChannelRates:
        rates, stderrs, samples = np.zeros(self._size), np.zeros(self._size), np.zeros(self._size)
        undecided, spent = np.arange(self._size), 0
        if soft := demodulator.soft_counterpart:
            self._twins[soft] = demodulator
        for stage, vectors in enumerate(STAGES):
            if stage:
                undecided = _worth_measuring(rates, stderrs, samples, curve, vectors)
            rates[undecided], stderrs[undecided] = self._stage(demodulator, snr_db, undecided, stage)[:, undecided]
            samples[undecided], spent = vectors, spent + vectors * len(undecided)
        return ChannelRates.of(rates, stderrs, samples, spent)

    def _stage(self, demodulator: Demodulator, snr_db: float, undecided: np.ndarray, stage: int) -> np.ndarray:
        """The more there is to measure, the more pools share the channels. Twins mostly come to as many."""
        vectors, twin, measured = STAGES[stage], self._twins.get(demodulator), np.full((2, self._size), np.nan)
        starts = self._streams.rng("windows", stage).integers(self._pool_size - vectors, size=self._size)
        parts = 1 << (len(undecided) * vectors // (_POOL_READS * self._pool_size)).bit_length()
        for part in range(parts):
            own = undecided[undecided % parts == part]
            if (known := self._for_twins.pop((demodulator, snr_db, stage, part), None)) is not None:
                measured[:, own] = known[:, own]
            for_twin = np.full_like(measured, np.nan)
            for channels in self._chunks(own[np.isnan(measured[0, own])], vectors):
                windows = Windows(channels, self._shared_pool(part), starts[channels], vectors)
                measured[:, channels], for_twin[:, channels] = self._estimator.with_twin(
                    demodulator, twin, snr_db, windows
                )
            if twin:
                self._for_twins[twin, snr_db, stage, part] = for_twin
        return measured

    def _chunks(self, channels: np.ndarray, vectors: int) -> list[np.ndarray]:
        step = max(self._chunk // vectors, 1)
        return [channels[start : start + step] for start in range(0, len(channels), step)]


def aims_of(curve: Curve, rates: np.ndarray) -> list[Band]:
    quantiles = [Band.around_quantile(rates, epsilon) for epsilon in numbers(curve.aim_epsilons)]
    return [Band(rate, rate) for rate in numbers(curve.aim_rates)] + quantiles


def biases_of(curve: Curve, samples: np.ndarray) -> np.ndarray:
    """Bounds are plain means. Any estimate may lack the one wrong bit that did not happen to occur."""
    width = 0 if curve.is_bound else curve.link.bits_per_vector
    return np.where(samples > 0, bias(width + 1, np.maximum(samples, 1)), 0)


def _worth_measuring(
    rates: np.ndarray, stderrs: np.ndarray, samples: np.ndarray, curve: Curve, vectors: int
) -> np.ndarray:
    """The channels to measure again, with this many vectors."""
    chosen, biases = np.zeros(len(rates), bool), biases_of(curve, samples)
    for band in aims_of(curve, rates):
        # A lucky channel also shows too little scatter, so the scatter that it would have at the target counts.
        at_target = _VARIANCE_PER_BIT * np.maximum(rates - band.high, 0) / samples
        doubt = _DECIDED * np.sqrt(with_floor(stderrs, samples) ** 2 + at_target) + biases
        undecided = band.distance(rates) < doubt
        if undecided.mean() * vectors > _CHEAP_STAGE:
            share = float(np.mean([rates < band.low, rates <= band.high]))
            harmless = (_HARMLESS_IN_THE_TAIL if share < _TAIL else _HARMLESS_NOISE) * local_spread(rates, share)
            if vectors > STAGES[1] and np.median(stderrs[undecided]) <= harmless:
                continue
        chosen |= undecided
    return np.flatnonzero(chosen)
