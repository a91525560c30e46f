"""Estimation of R_H, the system capacity given one channel, for channels that share samples of bits and noise.

The channels belong to one block, which is a reproducible batch of an outage experiment. R0 is the number of code bits
in a vector. A hard counterpart is a demodulator whose decisions follow from the LLRs of a soft one.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mimodb.demod.algorithms.bounds import Bound
from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.static_channels import BatchLlrs, StaticChannelBatch
from mimodb.measure.correction import Correction
from mimodb.measure.mismatch import generalised_rates
from mimodb.measure.per_channel import channel_rates
from mimodb.measure.posterior import posterior_rates
from mimodb.phy.channel import noise_variance
from mimodb.simulation.capacity import count_llrs, summed
from mimodb.simulation.front_end import FadingBlocks
from mimodb.simulation.shared_samples import SharedSamples
from mimodb.simulation.slots import Slots
from mimodb.simulation.streams import RandomStreams
from mimodb.simulation.transmit import interference

RUN = 64  # In flat fading, a run of this many vectors shares one factorisation of its channel.


class Windows(NamedTuple):
    """Some channels, and the window of consecutive shared samples that is sent through each of them."""

    channels: np.ndarray  # (n,): the indices of the channels in their block
    samples: SharedSamples
    starts: np.ndarray  # (n,): the index of the first vector of each window
    vectors: int  # the length of every window

    def subset(self, chosen: np.ndarray) -> "Windows":
        return self._replace(channels=self.channels[chosen], starts=self.starts[chosen])


class RateEstimator:
    """An estimator of R_H for the fading blocks of one outage block."""

    def __init__(self, streams: RandomStreams, fading_blocks: FadingBlocks | Slots) -> None:
        self._fading_blocks = fading_blocks
        self._has_exact_model = streams.link.has_exact_model
        self._keeps_signal = not any(stage.changes_signal for stage in streams.link.front_end)
        self._setup = Setup(streams.link.layers, streams.link.rx, streams.alphabet)
        self.run_length = RUN if fading_blocks.size == 1 else 1
        self._needs_correction = bool(streams.link.dmrs) and not self._has_exact_model

    def correction(self, demodulator: Demodulator, snr_db: float, chunks: Iterable[Windows]) -> Correction | None:
        """Return the mapping of LLRs to their true log-odds on average over the fading blocks in `chunks`.

        Only a receiver that estimates a slot's channel needs one. For any other, return None without reading `chunks`.
        """
        if not self._needs_correction:
            return None
        histograms = []
        for windows in chunks:
            observation, bits = self._observe(snr_db, windows)
            sent = bits.mT.reshape(-1, bits.shape[1])
            histograms.append(count_llrs(demodulator, observation.llrs(demodulator).reshape(sent.shape), sent)[0])
        return Correction(summed(histograms))

    def estimate(
        self, demodulator: Demodulator, snr_db: float, windows: Windows, correction: Correction | None = None
    ) -> np.ndarray:
        """Return the rates and their standard errors in bpcu, shape (2, channels).

        With a `correction`, they are the generalised mutual information of the corrected LLRs.
        """
        return self.estimate_with_hard(demodulator, None, snr_db, windows, correction)[0]

    def estimate_with_hard(
        self,
        demodulator: Demodulator,
        hard: Demodulator | None,
        snr_db: float,
        windows: Windows,
        correction: Correction | None,
    ) -> np.ndarray:
        """Return the result of `estimate` for a demodulator and for its `hard` counterpart, shape (2, 2, channels).

        The hard one is estimated only where it follows from the soft LLRs at almost no cost, and is NaN elsewhere.
        """
        estimates = np.full((2, 2, len(windows.channels)), np.nan)
        remaining = np.ones(len(windows.channels), bool)
        # In flat fading, a fast kernel takes many vectors of one channel at once. The channels that it cannot handle
        # are not `in_range`, and go to the general method.
        if self.run_length > 1 and self._keeps_signal and demodulator.takes_static_batches(self._setup):
            channels, samples, starts, vectors = windows
            fading = self._fading_blocks.at(channels, np.zeros(1, int))
            bits = samples.bits(starts, vectors)
            y = samples.received_in_rows(fading.h, np.sqrt(noise_variance(snr_db)), starts, vectors)
            batch = StaticChannelBatch(y, *fading.receiver_csi(snr_db), self._setup.constellation)
            batch_llrs = demodulator.batch_llrs(batch)
            self._estimate_from_batch(demodulator, batch_llrs, bits, estimates[0])
            if hard:
                self._estimate_from_batch(hard, hard.batch_llrs_from_soft(batch, batch_llrs), bits, estimates[1])
            remaining = ~batch_llrs.in_range
        if remaining.any():
            estimates[0][:, remaining] = self._estimate_in_runs(
                demodulator, snr_db, windows.subset(remaining), correction
            )
        return estimates

    def _estimate_from_batch(
        self, demodulator: Demodulator, batch_llrs: BatchLlrs, bits: np.ndarray, out: np.ndarray
    ) -> None:
        """Write into `out` (2, channels) the estimates of the channels that the batch kernel could handle."""
        valid = slice(None) if batch_llrs.in_range.all() else batch_llrs.in_range
        out[:, valid] = self._rates(demodulator, batch_llrs.llrs[valid], bits[valid])

    def _estimate_in_runs(
        self, demodulator: Demodulator, snr_db: float, windows: Windows, correction: Correction | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the rates and their standard errors by the general method, which suits any demodulator and channel."""
        observation, bits = self._observe(snr_db, windows)
        count, width, vectors = bits.shape
        if isinstance(demodulator, Bound):
            values = demodulator.information(observation, bits.mT.reshape(-1, self.run_length, width))
            values = values.reshape(count, vectors)
            return values.mean(axis=1), values.std(axis=1) / np.sqrt(vectors)
        llrs = observation.llrs(demodulator).reshape(count, vectors, width)
        if correction:
            return generalised_rates(correction(llrs.reshape(-1, width)).reshape(llrs.shape).mT, bits)
        return self._rates(demodulator, llrs.mT, bits)

    def _observe(self, snr_db: float, windows: Windows) -> tuple[Observation, np.ndarray]:
        """Return what the demodulator sees of the windows, and the sent bits, shape (channels, R0, vectors)."""
        channels, samples, starts, vectors = windows
        runs = starts[:, None] + np.arange(0, vectors, self.run_length)
        fading = self._fading_blocks.at(channels, samples.subcarriers[runs])
        sigma = np.sqrt(noise_variance(snr_db))
        y = samples.received(fading.h, sigma, runs.ravel(), self.run_length)
        if fading.interferers is not None:
            y += sigma * interference(fading, samples.interfering_symbols(y.shape[2], runs.ravel(), self.run_length))
        return fading.observe(y, snr_db, self._setup.constellation), samples.bits(starts, vectors)

    def _rates(self, demodulator: Demodulator, llrs: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rates and their standard errors for LLRs and sent bits of shape (channels, R0, vectors)."""
        if demodulator.is_posterior and self._has_exact_model:
            return posterior_rates(llrs)
        return channel_rates(llrs, bits, demodulator.may_have_offset, signs_only=demodulator.output == "hard")
