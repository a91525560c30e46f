"""Estimation of R_H, the system capacity given the channel H, for a block: one reproducible batch of channels.

Sampling is adaptive. All channels get a few vectors, and only the undecided ones get more. A channel is undecided while
its estimate is too close to a target to tell on which side R_H lies. A target is a rate, or the ε-quantile
of the rates.

Every stage discards the earlier estimate and uses four times as many vectors, so that no estimate is biased by the
noise that selected its channel. A stage takes all the channels that are undecided about a target, or none, because
taking only some would leave a selection bias in the others.

Channels read their bits and noise from windows into shared samples, which saves drawing them. A hard demodulator's soft
counterpart is the one from whose LLRs its decisions follow. A block's tally is its stored raw result.
"""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.algorithms.bounds import GaussianBound
from mimodb.demod.base import Demodulator, Observation
from mimodb.files.packing import pack
from mimodb.measure.correction import Correction
from mimodb.measure.intervals import bias, with_floor
from mimodb.measure.noise import Band, local_spread
from mimodb.measure.outage import ChannelRates
from mimodb.simulation.rate_estimator import RateEstimator, Windows
from mimodb.simulation.shared_samples import SharedSamples
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.curves import Curve, parse_numbers
from mimodb.spec.records import Block, Task

STAGES = (64, 256, 1024, 4096)  # vectors per channel
_CHEAP_STAGE_VECTORS = 192  # A stage always runs if a target costs at most this many vectors per channel of the block.
# A costlier stage is skipped once the noise is below this share of the spread between channels. Outage probabilities
# below `_TAIL` are more sensitive to noise, and have a lower limit.
_HARMLESS_NOISE = 1 / 4
_HARMLESS_IN_THE_TAIL = 1 / 6
_TAIL = 0.2
_MAX_READS = 8  # If shared samples were read more often, their noise would show as an error common to the block.
_CACHED_SAMPLE_SETS, _CACHED_ENTRIES = 5, 12_000_000  # the most sets of shared samples to keep, and their entries
_CORRECTION_PART = 1 << 20  # the first part of the random streams for fitting a correction, which no estimate uses
_DECIDED_STDERRS = 3.0  # A channel is decided if it lies this many standard errors from every target.
_VARIANCE_PER_BIT = 4.0  # the variance of one vector's information, per bit that R_H lies below its estimate
_CHUNK_ENTRIES = 1 << 19  # about the most entries in an array of the channels that are simulated together


def block_channels(link: Link) -> int:
    """Return the number of channels in one block of an outage experiment."""
    return 1000 if link.block_vectors >= 10_000 and not link.prbs else 250


class OutageSimulation:
    """One block of channels, which serves any number of demodulators and SNRs.

    `channels` overrides the usual number of channels in a block.
    """

    def __init__(self, streams: RandomStreams, channels: int = 0) -> None:
        self._streams = streams
        self._size = channels or block_channels(streams.link)
        self._fading_blocks = streams.fading_blocks(self._size, streams.block * self._size)
        link = streams.link
        self._estimator = RateEstimator(streams, self._fading_blocks)
        # Once a hard demodulator has run, its soft counterpart estimates the rates of both. This changes no result.
        self._hard_counterparts = dict[Demodulator, Demodulator]()
        self._hard_estimates = dict[tuple[object, ...], np.ndarray]()
        self._chunk_vectors = _CHUNK_ENTRIES // max(
            link.rx, link.bits_per_vector, 4 * link.rx * link.layers // self._estimator.run_length
        )
        self._draw_samples = partial(SharedSamples, streams, self._fading_blocks.size)
        self._shared_vectors = max(_CHUNK_ENTRIES // max(link.rx, link.bits_per_vector), 4 * STAGES[-1])
        cached_sets = min(_CACHED_SAMPLE_SETS, _CACHED_ENTRIES // (self._shared_vectors * (link.rx + link.layers)))
        self._shared_samples = lru_cache(cached_sets)(partial(self._draw_samples, self._shared_vectors))

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        tally = self.tally(demodulator, task.point.snr_db, task.point.curve)
        return Block(pack(tally), tally.vectors)

    def tally(self, demodulator: Demodulator, snr_db: float, curve: Curve) -> ChannelRates:
        """Return the R_H of every channel, with the fixed or adaptive sampling that `curve` specifies."""
        if isinstance(demodulator, GaussianBound):
            return ChannelRates.of(self._gaussian(demodulator, snr_db), np.zeros(self._size), 0, 0)
        correction = self._estimator.correction(
            demodulator, snr_db, self._unshared_windows(STAGES[0], _CORRECTION_PART)
        )
        if samples := curve.channel_samples:
            rates, stderrs = self._fixed(demodulator, snr_db, samples, correction)
            return ChannelRates.of(rates, stderrs, samples, self._size * samples)
        return self._adaptive(demodulator, snr_db, curve, correction)

    def _gaussian(self, bound: GaussianBound, snr_db: float) -> np.ndarray:
        """Return every channel's exact capacity for Gaussian inputs in bpcu, averaged over its subcarriers."""
        subcarriers = np.arange(self._fading_blocks.size)
        means = []
        for channels in self._chunks(np.arange(self._size), len(subcarriers)):
            no_vectors = np.zeros((len(channels) * len(subcarriers), 1, 0))
            observation = Observation(
                no_vectors, *self._fading_blocks.at(channels, subcarriers).receiver_csi(snr_db), self._streams.alphabet
            )
            means.append(bound.information(observation, no_vectors).reshape(len(channels), -1).mean(axis=1))
        return np.concatenate(means)

    def _fixed(
        self, demodulator: Demodulator, snr_db: float, vectors: int, correction: Correction | None
    ) -> np.ndarray:
        """Return rates and standard errors, shape (2, channels), from `vectors` unshared vectors per channel."""
        chunks = self._unshared_windows(vectors, 1)
        return np.concatenate(
            [self._estimator.estimate(demodulator, snr_db, windows, correction) for windows in chunks], axis=1
        )

    def _unshared_windows(self, vectors: int, first_part: int) -> Iterator[Windows]:
        """Yield all channels in chunks, each channel with `vectors` vectors that no other channel reads."""
        for part, channels in enumerate(self._chunks(np.arange(self._size), vectors), first_part):
            samples = self._draw_samples(len(channels) * vectors, part)
            yield Windows(channels, samples, np.arange(len(channels)) * vectors, vectors)

    def _adaptive(
        self, demodulator: Demodulator, snr_db: float, curve: Curve, correction: Correction | None
    ) -> ChannelRates:
        """Estimate all rates in the first of the `STAGES`, and those of the undecided channels in the later ones."""
        rates, stderrs, samples = np.zeros(self._size), np.zeros(self._size), np.zeros(self._size)
        undecided = np.arange(self._size)
        spent = 0
        if soft := demodulator.soft_counterpart:
            self._hard_counterparts[soft] = demodulator
        for stage, vectors in enumerate(STAGES):
            if stage:
                undecided = _channels_to_refine(rates, stderrs, samples, curve, vectors)
            estimates = self._stage(demodulator, snr_db, undecided, stage, correction)
            rates[undecided], stderrs[undecided] = estimates[:, undecided]
            samples[undecided] = vectors
            spent = spent + vectors * len(undecided)
        return ChannelRates.of(rates, stderrs, samples, spent)

    def _stage(
        self, demodulator: Demodulator, snr_db: float, undecided: np.ndarray, stage: int, correction: Correction | None
    ) -> np.ndarray:
        """Return rates and standard errors, shape (2, channels), which are NaN except for the `undecided` channels.

        The more vectors the stage needs, the more sets of shared samples the channels are spread over. A hard
        demodulator usually needs as many sets as its soft counterpart, and can then reuse the estimates that were made
        for it.
        """
        vectors = STAGES[stage]
        hard = self._hard_counterparts.get(demodulator)
        estimates = np.full((2, self._size), np.nan)
        starts = self._streams.rng("windows", stage).integers(self._shared_vectors - vectors, size=self._size)
        parts = 1 << (len(undecided) * vectors // (_MAX_READS * self._shared_vectors)).bit_length()
        for part in range(parts):
            in_part = undecided[undecided % parts == part]
            if (cached := self._hard_estimates.pop((demodulator, snr_db, stage, part), None)) is not None:
                estimates[:, in_part] = cached[:, in_part]
            hard_estimates = np.full_like(estimates, np.nan)
            for channels in self._chunks(in_part[np.isnan(estimates[0, in_part])], vectors):
                windows = Windows(channels, self._shared_samples(part), starts[channels], vectors)
                estimates[:, channels], hard_estimates[:, channels] = self._estimator.estimate_with_hard(
                    demodulator, hard, snr_db, windows, correction
                )
            if hard:
                self._hard_estimates[hard, snr_db, stage, part] = hard_estimates
        return estimates

    def _chunks(self, channels: np.ndarray, vectors: int) -> list[np.ndarray]:
        """Split channel indices into chunks of bounded memory, for `vectors` vectors per channel."""
        step = max(self._chunk_vectors // vectors, 1)
        return [channels[start : start + step] for start in range(0, len(channels), step)]


def target_bands(curve: Curve, rates: np.ndarray) -> list[Band]:
    """Return the ranges of rates near which adaptive sampling refines: one for each target rate and each target ε."""
    quantiles = [Band.around_quantile(rates, epsilon) for epsilon in parse_numbers(curve.aim_epsilons)]
    return [Band(rate, rate) for rate in parse_numbers(curve.aim_rates)] + quantiles


def biases_of(curve: Curve, samples: np.ndarray) -> np.ndarray:
    """Return the allowance for the bias of every channel's rate in bpcu, given its number of vectors.

    A histogram's bias grows with the number of bit positions, while a bound is a plain mean and has no such term.
    Either estimate may also lack one wrong bit that did not occur by chance.
    """
    width = 0 if curve.is_bound else curve.link.bits_per_vector
    return np.where(samples > 0, bias(width + 1, np.maximum(samples, 1)), 0)


def _channels_to_refine(
    rates: np.ndarray, stderrs: np.ndarray, samples: np.ndarray, curve: Curve, vectors: int
) -> np.ndarray:
    """Return the indices of the channels to estimate again in a stage with `vectors` vectors per channel."""
    chosen = np.zeros(len(rates), bool)
    biases = biases_of(curve, samples)
    for band in target_bands(curve, rates):
        # An estimate that is too high by chance also has too small a variance, so the variance at the target is added.
        at_target = _VARIANCE_PER_BIT * np.maximum(rates - band.high, 0) / samples
        uncertainty = _DECIDED_STDERRS * np.sqrt(with_floor(stderrs, samples) ** 2 + at_target) + biases
        undecided = band.distance(rates) < uncertainty
        if undecided.mean() * vectors > _CHEAP_STAGE_VECTORS:
            share = float(np.mean([rates < band.low, rates <= band.high]))
            harmless = (_HARMLESS_IN_THE_TAIL if share < _TAIL else _HARMLESS_NOISE) * local_spread(rates, share)
            if vectors > STAGES[1] and np.median(stderrs[undecided]) <= harmless:
                continue
        chosen |= undecided
    return np.flatnonzero(chosen)
