"""EXIT curves: histograms of extrinsic LLRs at each level of prior information, over fast fading."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np

from mimodb.demod.base import Demodulator, Observation
from mimodb.errors import MimodbWarning
from mimodb.files.packing import pack, unpack
from mimodb.measure.capacity import measured
from mimodb.measure.sketch import ERGODIC
from mimodb.measure.transfer import LEVELS, Transfer, area
from mimodb.simulation.capacity import counted, total_histogram
from mimodb.simulation.draw import FastFading, Source
from mimodb.simulation.priors import ModelPriors
from mimodb.spec.curves import GAUSSIAN
from mimodb.spec.records import Block, Estimates, StalePoint, Task

_ECHO_VECTORS, _ECHO_PRIOR, _MOST_ECHO = 64, 1.0, 0.5
_AT_ONCE = 64  # tallies in memory
_NOT_EXTRINSIC = (
    "not extrinsic: each bit's own prior comes back in its LLR, which inflates the curve; subtract `prior` from the "
    "result"
)


class Simulation:
    """On the vectors of the capacity experiment, so that a curve begins at that capacity, and gains over it pair up."""

    def __init__(self, source: Source) -> None:
        self._source, size = replace(source, kind="capacity"), source.link.block_vectors
        draw = FastFading(self._source, self._source.bits(size), source.block * size)
        self._bits, self._observe = draw.bits, lru_cache(1)(draw.observe)

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        seen, model, levels = self._observe(task.point.snr_db), task.point.curve.prior, []
        priors = ModelPriors(model, self._bits, self._source.rng("priors"))
        for information in LEVELS.tolist():
            prior, bits = priors.at(information)
            levels.append(counted(demodulator, demodulator.llrs_given(seen, prior[:, None])[:, 0], bits))
        echo = _echo(demodulator, seen) if demodulator.rests_on_plugin and model == GAUSSIAN else 0.0
        return Block(pack(Transfer.of(levels, echo)), len(self._bits) * len(LEVELS))


def _echo(demodulator: Demodulator, seen: Observation) -> float:
    """The slope of an LLR against its own prior: 0 if it is extrinsic, and 1 if it is a-posteriori."""
    rows, width = np.arange(_ECHO_VECTORS), seen.setup.bits
    prior = _ECHO_PRIOR * np.eye(width)[rows % width, None]
    raised, lowered = (demodulator.llrs_given(seen.subset(rows), sign * prior) for sign in (1, -1))
    return float(np.median((raised - lowered)[rows, 0, rows % width]) / (2 * _ECHO_PRIOR))


def summarise(stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
    curve, width = stale.point.curve, stale.point.curve.link.bits_per_vector
    totals: list[list[bytes]] = [[] for _ in LEVELS]
    samples, summed, echo, blocks = 0, np.zeros(()), 0.0, (unpack(Transfer, tally) for tally in tallies)
    while some := list(islice(blocks, _AT_ONCE)):
        samples, echo = samples + sum(each.samples for each in some), max(echo, *(each.echo for each in some))
        summed = sum((each.sketch for each in some), summed)
        by_level = zip(totals, *(each.histograms for each in some), strict=True)
        histograms = [total_histogram([*earlier, *parts]) for earlier, *parts in by_level]
        totals = [[pack(each)] for each in histograms]
    levels = list(map(measured, histograms))
    rate, stderr, sketch = area(levels, summed, samples)
    if note := _NOT_EXTRINSIC if echo > _MOST_ECHO else None:
        warnings.warn(f"{curve.demodulator}: {note}", MimodbWarning, stacklevel=1)
    return {
        "exit_estimates": [
            {"prior_information": level, "extrinsic_information": min(max(each.value / width, 0.0), 1.0)}
            | {"stderr": each.stderr / width}
            for level, each in zip(LEVELS.tolist(), levels, strict=True)
        ],
        "exit_areas": [{"samples": samples, "capacity": min(max(rate, 0.0), width), "stderr": stderr, "note": note}],
        "sketches": [{"epsilon": ERGODIC, "data": sketch.to_bytes()}] if sketch else [],
    }
