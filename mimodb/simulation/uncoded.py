"""Simulation of uncoded bit and symbol errors under fast fading, from the signs of the LLRs."""

from mimodb.demod.base import Demodulator
from mimodb.files.packing import pack
from mimodb.measure.error_counts import ErrorCounts
from mimodb.simulation.capacity import CapacitySimulation
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.records import Block, Task


class UncodedSimulation(CapacitySimulation):
    """One block of vectors. Its symbol errors take the place of frame errors in the queue's stopping rule."""

    def __init__(self, streams: RandomStreams) -> None:
        super().__init__(streams)
        self._layers = streams.link.layers

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        llrs = self._observe(task.point.snr_db).llrs(demodulator)[:, 0]
        counts = ErrorCounts.of(llrs, self._bits, self._layers, self._slot_vectors)
        return Block(pack(counts), len(llrs), frame_errors=int(counts.symbols.sum()))
