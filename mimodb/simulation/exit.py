"""EXIT curves: histograms of extrinsic LLRs at each level of prior information, over fast fading."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice

import numpy as np

from mimodb.demod.base import Demodulator
from mimodb.files.packing import pack, unpack
from mimodb.measure.capacity import measured
from mimodb.measure.transfer import LEVELS, Transfer, area
from mimodb.simulation import capacity
from mimodb.simulation.advice import caveats
from mimodb.simulation.capacity import counted, paired_error_rows, total_histogram
from mimodb.simulation.priors import ModelPriors
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.records import Block, Estimates, StalePoint, Task

_AT_ONCE = 64  # tallies in memory


class Simulation(capacity.Simulation):
    """On the vectors of the capacity experiment, so that a curve begins at that capacity, and gains over it pair up."""

    def __init__(self, streams: RandomStreams) -> None:
        self._streams = replace(streams, kind="capacity")
        super().__init__(self._streams)

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        seen, levels = self._observe(task.point.snr_db), []
        priors = ModelPriors(task.point.curve.prior, self._bits, self._streams.rng("priors"))
        for information in LEVELS.tolist():
            prior, bits = priors.at(information, may_leak=not demodulator.ignores_own_prior)
            llrs = demodulator.llrs_given(seen, prior[:, None])[self._order, 0]
            levels.append(counted(demodulator, llrs, bits[self._order]))
        return Block(pack(replace(Transfer.of(levels), is_shuffled=self._is_shuffled)), len(self._bits) * len(LEVELS))


def summarise(stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
    curve, width = stale.point.curve, stale.point.curve.link.bits_per_vector
    totals: list[list[bytes]] = [[] for _ in LEVELS]
    samples, summed, blocks = 0, np.zeros(()), (unpack(Transfer, tally) for tally in tallies)
    is_shuffled = True
    while some := list(islice(blocks, _AT_ONCE)):
        samples += sum(each.samples for each in some)
        is_shuffled &= all(each.is_shuffled for each in some)
        summed = sum((each.sketch for each in some), summed)
        by_level = zip(totals, *(each.histograms for each in some), strict=True)
        histograms = [total_histogram([*earlier, *parts]) for earlier, *parts in by_level]
        totals = [[pack(each)] for each in histograms]
    levels = list(map(measured, histograms))
    rate, stderr, sketch = area(levels, summed, samples)
    note = ". ".join(caveats(curve, histograms[0]) if curve.is_own else ()) or None
    return {
        "exit_estimates": [
            {"prior_information": level, "extrinsic_information": min(max(each.value / width, 0.0), 1.0)}
            | {"stderr": each.stderr / width}
            for level, each in zip(LEVELS.tolist(), levels, strict=True)
        ],
        "exit_areas": [{"samples": samples, "capacity": min(max(rate, 0.0), width), "stderr": stderr, "note": note}],
        "sketches": paired_error_rows(stale, sketch, is_shuffled),
    }
