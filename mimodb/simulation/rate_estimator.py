"""The rates of some channels of a block, each from a window of a pool."""

from typing import NamedTuple

import numpy as np

from mimodb.demod.algorithms.bounds import Bound
from mimodb.demod.base import Demodulator, Setup
from mimodb.demod.static_channels import BatchLlrs, StaticChannelBatch
from mimodb.measure.per_channel import channel_rates
from mimodb.measure.posterior import posterior_rates
from mimodb.phy.channel import noise_variance
from mimodb.simulation.front_end import FadingBlocks
from mimodb.simulation.shared_samples import SharedSamples
from mimodb.simulation.streams import RandomStreams

RUN = 64  # vectors that share one factorisation of their channel, in flat fading


class Windows(NamedTuple):
    channels: np.ndarray
    pool: SharedSamples
    starts: np.ndarray
    vectors: int

    def of(self, chosen: np.ndarray) -> "Windows":
        return self._replace(channels=self.channels[chosen], starts=self.starts[chosen])


class RateEstimator:
    """What it measures are rates and standard errors, shape (2, channels)."""

    def __init__(self, streams: RandomStreams, blocks: FadingBlocks) -> None:
        self._blocks = blocks
        self._has_exact_model = streams.link.has_exact_model
        self._keeps_signal = not any(stage.changes_signal for stage in streams.link.front_end)
        self._setup = Setup(streams.link.tx, streams.link.rx, streams.alphabet)
        self.run = RUN if blocks.subcarriers == 1 else 1

    def measure(self, demodulator: Demodulator, snr_db: float, windows: Windows) -> np.ndarray:
        return self.with_twin(demodulator, None, snr_db, windows)[0]

    def with_twin(
        self, demodulator: Demodulator, twin: Demodulator | None, snr_db: float, windows: Windows
    ) -> np.ndarray:
        """Also for its hard `twin`, where that costs next to nothing. Elsewhere the twin gets NaN."""
        measured = np.full((2, 2, len(windows.channels)), np.nan)
        left = np.ones(len(windows.channels), bool)
        if self.run > 1 and self._keeps_signal and demodulator.takes_static_batches(self._setup):
            channels, pool, starts, vectors = windows
            fading, bits = self._blocks.at(channels, np.zeros(1, int)), pool.bits(starts, vectors)
            y = pool.received_in_rows(fading.h, np.sqrt(noise_variance(snr_db)), starts, vectors)
            batch = StaticChannelBatch(y, *fading.receiver_csi(snr_db), self._setup.constellation)
            found = demodulator.batch_llrs(batch)
            self._in_range(demodulator, found, bits, measured[0])
            if twin:
                self._in_range(twin, twin.batch_llrs_from_soft(batch, found), bits, measured[1])
            left = ~found.in_range
        if left.any():
            measured[0][:, left] = self._in_runs(demodulator, snr_db, windows.of(left))
        return measured

    def _in_range(self, demodulator: Demodulator, found: BatchLlrs, bits: np.ndarray, out: np.ndarray) -> None:
        done = slice(None) if found.in_range.all() else found.in_range
        out[:, done] = self._rates(demodulator, found.llrs[done], bits[done])

    def _in_runs(self, demodulator: Demodulator, snr_db: float, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
        """For any demodulator and channel."""
        channels, pool, starts, vectors = windows
        runs = starts[:, None] + np.arange(0, vectors, self.run)
        fading, bits = self._blocks.at(channels, pool.subcarriers[runs]), pool.bits(starts, vectors)
        y = pool.received(fading.h, np.sqrt(noise_variance(snr_db)), runs.ravel(), self.run)
        seen = fading.observe(y, snr_db, self._setup.constellation)
        if isinstance(demodulator, Bound):
            values = demodulator.information(seen, bits.mT.reshape(len(y), self.run, -1)).reshape(len(bits), vectors)
            return values.mean(axis=1), values.std(axis=1) / np.sqrt(vectors)
        return self._rates(demodulator, seen.llrs(demodulator).reshape(len(bits), vectors, -1).mT, bits)

    def _rates(self, demodulator: Demodulator, llrs: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if demodulator.is_posterior and self._has_exact_model:
            return posterior_rates(llrs)
        return channel_rates(llrs, bits, demodulator.may_have_offset, signs_only=demodulator.output == "hard")
