"""A demodulator together with the quantiser that its link's word length puts behind it."""

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.base import Demodulator, Observation, Output, Setup
from mimodb.demod.static_channels import BatchLlrs, StaticChannelBatch
from mimodb.measure.quantiser import Quantiser, best_quantiser
from mimodb.simulation.capacity import histogram_of
from mimodb.simulation.streams import FastFading, RandomStreams

_TRAINING_BLOCK = 2**40 + 2  # No stored batch of samples has this number, so the step is fitted on other samples.
_quantisers: dict[tuple[Demodulator, Link, float, int], Quantiser] = {}


class Quantised(Demodulator):
    """A soft demodulator whose LLRs pass through a quantiser. It is never stored, and has no name."""

    family = "Quantised"
    demodulator: Demodulator
    quantiser: Quantiser

    @property
    def output(self) -> Output:  # type: ignore[override]
        return "hard" if self.quantiser.bits == 1 else "soft"

    @property
    def ignores_own_prior(self) -> bool:  # type: ignore[override]
        return self.demodulator.ignores_own_prior

    def llrs(self, observation: Observation) -> np.ndarray:
        return self.quantiser(observation.llrs(self.demodulator))

    def llrs_given(self, observation: Observation, prior: np.ndarray) -> np.ndarray:
        return self.quantiser(self.demodulator.llrs_given(observation, prior))

    def takes_static_batches(self, setup: Setup) -> bool:
        return self.demodulator.takes_static_batches(setup)

    def batch_llrs(self, batch: StaticChannelBatch) -> BatchLlrs:
        result = self.demodulator.batch_llrs(batch)
        with np.errstate(invalid="ignore"):  # The channels that are out of the kernel's range have arbitrary LLRs.
            return result._replace(llrs=self.quantiser(result.llrs))


def with_word_length(demodulator: Demodulator, streams: RandomStreams, snr_db: float, vectors: int = 0) -> Demodulator:
    """Return the demodulator with its link's quantiser for this SNR, or unchanged if there is nothing to quantise.

    The step is fitted on `vectors` vectors under fast fading, or by default on as many as one block of work has. They
    are the same for every seed, block and kind of experiment, so all of those use the same step.
    """
    if not streams.link.llr_bits or demodulator.output != "soft":
        return demodulator
    link = streams.link
    if (key := (demodulator, link, snr_db, vectors)) not in _quantisers:
        training = RandomStreams("capacity", link, 0, _TRAINING_BLOCK, streams.assets)
        draw = FastFading(training, training.bits(vectors or link.block_vectors), 0)
        _quantisers[key] = best_quantiser(histogram_of(demodulator, draw.observe(snr_db), draw.bits), link.llr_bits)[0]
    return Quantised(demodulator=demodulator, quantiser=_quantisers[key])
