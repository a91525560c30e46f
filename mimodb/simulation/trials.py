"""Trials, which are small simulations that are not stored. They find the relevant SNRs and measure CPU time.

R0 is the number of code bits in a vector, and R_H is the system capacity given one channel.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.algorithms.bounds import Bound
from mimodb.demod.base import Demodulator, Observation
from mimodb.demod.static_channels import StaticChannelBatch
from mimodb.measure.capacity import capacity_with_error
from mimodb.measure.error_counts import ErrorCounts
from mimodb.measure.outage import ChannelRates
from mimodb.simd import LANES
from mimodb.simd.clock import working_time
from mimodb.simulation import channel_rates
from mimodb.simulation.capacity import count_llrs, histogram_of
from mimodb.simulation.priors import ModelPriors
from mimodb.simulation.quantising import with_word_length
from mimodb.simulation.rate_estimator import RUN
from mimodb.simulation.streams import FastFading, RandomStreams
from mimodb.spec.curves import ERASURE, Curve

TRIAL_BLOCK = 2**40 + 1  # No stored batch of samples has this number, so trials have independent samples.
_Result = TypeVar("_Result")


class TrialFailed(Exception):
    """The demodulator raised an error or crashed during a trial."""


class TooSlow(TrialFailed):
    """A trial was stopped at its time limit."""


class Trials(Protocol):
    """A callable that runs trials, in another process if the demodulator might crash or hang."""

    def __call__(
        self,
        trial: Callable[..., _Result],
        demodulator: Demodulator,
        link: Link,
        *arguments: Any,
        seed: int = 0,
        limit: float | None = None,
    ) -> _Result:
        """Return `trial(demodulator, streams, *arguments)` for the random streams of this link and seed.

        Raise `TrialFailed` if the trial fails, and `TooSlow` if it is stopped after `limit` seconds.
        """


def ergodic_rate(demodulator: Demodulator, streams: RandomStreams, snr_db: float, vectors: int) -> tuple[float, float]:
    """Return the ergodic system capacity and its standard error in bpcu, estimated from `vectors` vectors."""
    draw = FastFading(streams, streams.bits(vectors), 0)
    observation = draw.observe(snr_db)
    if isinstance(demodulator, Bound):
        values = demodulator.information(observation, draw.bits[:, None])
        return float(values.mean()), float(values.std() / np.sqrt(vectors))
    demodulator = with_word_length(demodulator, streams, snr_db, vectors)
    return capacity_with_error(histogram_of(demodulator, observation, draw.bits))


def symbol_error_rate(demodulator: Demodulator, streams: RandomStreams, snr_db: float, vectors: int) -> float:
    """Return the uncoded symbol error rate of `vectors` vectors under fast fading."""
    draw = FastFading(streams, streams.bits(vectors), 0)
    layers = streams.link.layers
    counts = ErrorCounts.of(draw.observe(snr_db).llrs(demodulator)[:, 0], draw.bits, layers)
    return float(counts.symbols.mean() / layers)


def iterative_rate(
    demodulator: Demodulator, streams: RandomStreams, snr_db: float, vectors: int
) -> tuple[float, float]:
    """Return R0 times the area under the EXIT curve, and its standard error, in bpcu.

    The priors are erasures, and the area is integrated by two-point Gauss-Legendre quadrature.
    """
    draw = FastFading(streams, streams.bits(vectors), 0)
    observation = draw.observe(snr_db)
    priors = ModelPriors(ERASURE, draw.bits, streams.rng("priors"))
    demodulator = with_word_length(demodulator, streams, snr_db, vectors)
    estimates = []
    for information in (0.2113, 0.7887):
        prior, bits = priors.at(information, may_leak=True)
        llrs = demodulator.llrs_given(observation, prior[:, None])[:, 0]
        estimates.append(capacity_with_error(count_llrs(demodulator, llrs, bits)[0]))
    rate, stderr = np.mean(estimates, axis=0).tolist()
    return rate, stderr


def outage_tally(
    demodulator: Demodulator, streams: RandomStreams, snr_db: float, curve: Curve, channels: int
) -> ChannelRates:
    """Return the R_H of `channels` channels, with the fixed or adaptive sampling that `curve` specifies."""
    demodulator = with_word_length(demodulator, streams, snr_db, min(channels * RUN, streams.link.block_vectors) // 4)
    return channel_rates.OutageSimulation(streams, channels).tally(demodulator, snr_db, curve)


def demodulation_seconds(
    demodulator: Demodulator, streams: RandomStreams, snr_db: float, channels: int, repeats: int, part: int
) -> float:
    """Return the CPU seconds to demodulate one vector, repeated `repeats` times, on each of `channels` channels.

    Every value of `part` gives other channels and vectors.
    """
    if streams.link.dmrs:  # Estimating slots would take far longer than what is timed.
        streams = replace(streams, link=streams.link.with_exact_model.with_options(dmrs=0, estimator=""))
    draw = FastFading(streams, streams.bits(channels, part), part * channels, part)
    single = draw.observe(snr_db)
    work: Callable[[], object]
    if repeats % LANES == 0 and demodulator.takes_static_batches(single.setup):
        rows = single.y.view(float).mT.astype(np.float32).repeat(repeats, axis=2)
        work = partial(
            demodulator.batch_llrs, StaticChannelBatch(rows, single.h, single.noise_var, single.constellation)
        )
    else:
        observation = Observation(single.y.repeat(repeats, axis=1), single.h, single.noise_var, single.constellation)
        work = partial(observation.llrs, demodulator)
        if isinstance(demodulator, Bound):
            work = partial(demodulator.information, observation, draw.bits[:, None].repeat(repeats, axis=1))
    start = working_time()
    work()
    return working_time() - start
