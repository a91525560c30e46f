"""EXIT curves: histograms of extrinsic LLRs at each level of prior information, over fast fading."""

from dataclasses import replace

from mimodb.demod.base import Demodulator
from mimodb.files.packing import pack
from mimodb.measure.transfer import LEVELS, Transfer
from mimodb.simulation.capacity import CapacitySimulation, counted
from mimodb.simulation.priors import ModelPriors
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.records import Block, Task


class ExitSimulation(CapacitySimulation):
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
