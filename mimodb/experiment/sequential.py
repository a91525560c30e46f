"""Measuring R_H for a block of channels: a few vectors for all, and more only for the undecided.

Each stage starts afresh on four times the vectors, so no estimate carries the luck that sent its channel on.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mimodb.demod.base import Demodulator, Observation
from mimodb.demod.bounds import Bound, GaussianBound
from mimodb.experiment.draw import Source, noise_variance, transmit_windows
from mimodb.experiment.spec import Curve, Link, numbers
from mimodb.experiment.work import Block, Task
from mimodb.files.packing import pack
from mimodb.measure.intervals import with_floor
from mimodb.measure.outage import ChannelRates
from mimodb.measure.per_channel import channel_rates

STAGES = (64, 256, 1024, 4096)
_STAGE_BUDGET = 192  # vectors that a stage may spend, on average over the block's channels
_DECIDED = 3.0  # standard errors from every target
_VARIANCE_PER_BIT = 4.0  # of one vector's information, for each bit that the rate lies below its estimate
RUN = 64  # vectors that share one factorisation of their channel
_CHUNK_ENTRIES = 1 << 19


def block_channels(link: Link) -> int:
    return 1000 if link.block_vectors >= 10_000 else 250


class _Pool(NamedTuple):
    """Transmissions. Each channel reads a window of them."""

    bits: np.ndarray
    symbols: np.ndarray
    noise: np.ndarray


class Simulation:
    """One block of channels, for any number of demodulators and SNRs."""

    def __init__(self, source: Source) -> None:
        self._source, self._size = source, block_channels(source.link)
        self._fading = source.fading(self._size, source.block * self._size)
        self._chunk = _CHUNK_ENTRIES // max(source.link.rx, source.link.bits_per_vector)

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        curve, snr_db = task.point.curve, task.point.snr_db
        if isinstance(demodulator, GaussianBound):
            tally = ChannelRates.of(self._gaussian(demodulator, snr_db), np.zeros(self._size), 0, 0)
        elif samples := curve.channel_samples:
            rates, stderrs = self._fixed(demodulator, snr_db, samples)
            tally = ChannelRates.of(rates, stderrs, samples, self._size * samples)
        else:
            tally = self._adaptive(demodulator, snr_db, curve)
        return Block(pack(tally), tally.vectors)

    def _gaussian(self, bound: GaussianBound, snr_db: float) -> np.ndarray:
        nothing = np.zeros((self._size, 1, 0))
        seen = Observation(nothing, *self._fading.believed(snr_db), self._source.alphabet)
        return bound.information(seen, nothing)[:, 0]

    def _fixed(self, demodulator: Demodulator, snr_db: float, vectors: int) -> np.ndarray:
        """Every channel gets bits and noise of its own."""
        parts = []
        for part, channels in enumerate(self._chunks(np.arange(self._size), vectors), 1):
            pool, starts = self._draw_pool(len(channels) * vectors, part), np.arange(len(channels)) * vectors
            parts.append(self._measure(demodulator, snr_db, channels, pool, starts, vectors))
        return np.concatenate(parts, axis=1)

    def _adaptive(self, demodulator: Demodulator, snr_db: float, curve: Curve) -> ChannelRates:
        rates, stderrs, samples = np.zeros(self._size), np.zeros(self._size), np.zeros(self._size)
        undecided, spent = np.arange(self._size), 0
        for stage, vectors in enumerate(STAGES):
            if stage:
                distance = _distance_to_targets(rates, stderrs, samples, curve)
                nearest = np.argsort(distance, kind="stable")[: _STAGE_BUDGET * self._size // vectors]
                undecided = nearest[distance[nearest] < _DECIDED]
            starts = self._source.rng("windows", stage).integers(len(self._pool.bits) - vectors, size=self._size)
            for channels in self._chunks(undecided, vectors):
                measured = self._measure(demodulator, snr_db, channels, self._pool, starts[channels], vectors)
                rates[channels], stderrs[channels] = measured
            samples[undecided], spent = vectors, spent + vectors * len(undecided)
        return ChannelRates.of(rates, stderrs, samples, spent)

    @cached_property
    def _pool(self) -> _Pool:
        """Drawing noise costs more than a linear demodulator does, so a block's channels share one long draw."""
        return self._draw_pool(max(self._chunk, 4 * STAGES[-1]), 0)

    def _draw_pool(self, count: int, part: int) -> _Pool:
        bits = self._source.bits(count, part)
        return _Pool(bits, self._source.alphabet.modulate(bits), self._source.noise(count, part))

    def _chunks(self, channels: np.ndarray, vectors: int) -> list[np.ndarray]:
        step = max(self._chunk // vectors, 1)
        return [channels[start : start + step] for start in range(0, len(channels), step)]

    def _measure(
        self,
        demodulator: Demodulator,
        snr_db: float,
        channels: np.ndarray,
        pool: _Pool,
        starts: np.ndarray,
        vectors: int,
    ) -> np.ndarray:
        """The channels' rates and standard errors, shape (2, channels)."""
        link, sigma = self._source.link, np.sqrt(noise_variance(snr_db))
        y = np.empty((len(channels), vectors, link.rx), np.complex128)
        transmit_windows(self._fading.h[channels], pool.symbols, pool.noise, sigma, starts, y)
        bits = pool.bits.take(starts[:, None] + np.arange(vectors), axis=0)
        h, noise_var = self._fading.believed(snr_db, channels.repeat(vectors // RUN))
        seen = Observation(y.reshape(-1, RUN, link.rx), h, noise_var, self._source.alphabet)
        if isinstance(demodulator, Bound):
            values = demodulator.information(seen, bits.reshape(len(h), RUN, -1)).reshape(len(channels), vectors)
            return np.array([values.mean(axis=1), values.std(axis=1) / np.sqrt(vectors)])
        return np.array(channel_rates(seen.llrs(demodulator).reshape(bits.shape), bits))


def _distance_to_targets(rates: np.ndarray, stderrs: np.ndarray, samples: np.ndarray, curve: Curve) -> np.ndarray:
    """In standard errors. An ε is a band of rates, wide enough to hold the quantile of all blocks together."""
    bands = [(rate, rate) for rate in numbers(curve.aim_rates)]
    ordered = np.concatenate([[-np.inf], np.sort(rates), [np.inf]])
    for epsilon in numbers(curve.aim_epsilons):
        rank, doubt = epsilon * len(rates), 3 * np.sqrt(epsilon * (1 - epsilon) * len(rates))
        low, high = np.clip([np.floor(rank - doubt), np.ceil(rank + doubt) + 1], 0, len(rates) + 1).astype(int)
        bands.append((ordered[low], ordered[high]))
    distance = np.full(len(rates), np.inf)
    for low, high in bands:
        above, below = np.maximum(rates - high, 0), np.maximum(low - rates, 0)
        # A lucky channel also shows too little scatter, so the scatter that it would have at the target counts.
        spread = np.sqrt(with_floor(stderrs, samples) ** 2 + _VARIANCE_PER_BIT * above / samples)
        distance = np.minimum(distance, (above + below) / spread)
    return distance
