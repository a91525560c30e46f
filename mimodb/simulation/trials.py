"""Small simulations that are not stored. They find the SNRs that matter, and what computing them will cost."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.algorithms.bounds import Bound
from mimodb.demod.base import Demodulator, Observation
from mimodb.demod.static_channels import StaticChannelBatch
from mimodb.measure.capacity import capacity_with_error
from mimodb.measure.outage import ChannelRates
from mimodb.simd import LANES
from mimodb.simd.clock import working_time
from mimodb.simulation import channel_rates
from mimodb.simulation.capacity import counted, histogram_of
from mimodb.simulation.priors import ModelPriors
from mimodb.simulation.streams import FastFading, RandomStreams
from mimodb.spec.curves import ERASURE, Curve

TRIAL_BLOCK = 2**40 + 1  # no stored block has these samples
_Result = TypeVar("_Result")


class TrialFailed(Exception):
    """The demodulator raised an error or crashed."""


class TooSlow(TrialFailed):
    """It was stopped at its time limit."""


class Trials(Protocol):
    def __call__(
        self,
        trial: Callable[..., _Result],
        demodulator: Demodulator,
        link: Link,
        *arguments: Any,
        seed: int = 0,
        limit: float | None = None,
    ) -> _Result:
        """`trial(demodulator, source, *arguments)`, wherever that is safe to run, for at most `limit` seconds."""


def ergodic_rate(demodulator: Demodulator, streams: RandomStreams, snr_db: float, vectors: int) -> tuple[float, float]:
    """With its standard error."""
    draw = FastFading(streams, streams.bits(vectors), 0)
    seen = draw.observe(snr_db)
    if isinstance(demodulator, Bound):
        values = demodulator.information(seen, draw.bits[:, None])
        return float(values.mean()), float(values.std() / np.sqrt(vectors))
    return capacity_with_error(histogram_of(demodulator, seen, draw.bits))


def iterative_rate(
    demodulator: Demodulator, streams: RandomStreams, snr_db: float, vectors: int
) -> tuple[float, float]:
    """The same for the area under its EXIT curve, by Gauss's rule of two points."""
    draw = FastFading(streams, streams.bits(vectors), 0)
    seen, priors, found = draw.observe(snr_db), ModelPriors(ERASURE, draw.bits, streams.rng("priors")), []
    for information in (0.2113, 0.7887):
        prior, bits = priors.at(information, may_leak=True)
        llrs = demodulator.llrs_given(seen, prior[:, None])[:, 0]
        found.append(capacity_with_error(counted(demodulator, llrs, bits)[0]))
    rate, stderr = np.mean(found, axis=0).tolist()
    return rate, stderr


def outage_tally(
    demodulator: Demodulator, streams: RandomStreams, snr_db: float, curve: Curve, channels: int
) -> ChannelRates:
    """Of a block with this many channels, sampled as the `curve` is."""
    return channel_rates.OutageSimulation(streams, channels).tally(demodulator, snr_db, curve)


def demodulation_seconds(
    demodulator: Demodulator, streams: RandomStreams, snr_db: float, channels: int, repeats: int, part: int
) -> float:
    """For the channels of one `part` of the draw, each with its vector `repeats` times."""
    draw = FastFading(streams, streams.bits(channels, part), part * channels, part)
    once = draw.observe(snr_db)
    work: Callable[[], object]
    if repeats % LANES == 0 and demodulator.takes_static_batches(once.setup):
        rows = once.y.view(float).mT.astype(np.float32).repeat(repeats, axis=2)
        work = partial(demodulator.batch_llrs, StaticChannelBatch(rows, once.h, once.noise_var, once.constellation))
    else:
        seen = Observation(once.y.repeat(repeats, axis=1), once.h, once.noise_var, once.constellation)
        work = partial(seen.llrs, demodulator)
        if isinstance(demodulator, Bound):
            work = partial(demodulator.information, seen, draw.bits[:, None].repeat(repeats, axis=1))
    start = working_time()
    work()
    return working_time() - start
