"""Ergodic system capacity: a histogram of LLRs over fast fading."""

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache, reduce

import numpy as np

from mimodb.chain.link import Link
from mimodb.demod.algorithms.bounds import Bound
from mimodb.demod.base import Demodulator, Observation
from mimodb.files.packing import pack, unpack
from mimodb.measure.histogram import Histogram, Moments
from mimodb.measure.paired_errors import aliases_with_groups
from mimodb.measure.symptoms import is_blurred, needs_finer_bins
from mimodb.simulation.streams import FastFading, RandomStreams, cycle_length
from mimodb.spec.records import Block, Task

_warmed_up: set[tuple[Demodulator, Link]] = set()


class CapacitySimulation:
    """One draw, for any number of demodulators and SNRs."""

    def __init__(self, streams: RandomStreams) -> None:
        size = streams.link.block_vectors
        draw = FastFading(streams, streams.bits(size), streams.block * size)
        self._bits, self._observe = draw.bits, lru_cache(1)(draw.observe)
        self._is_shuffled = aliases_with_groups(cycle_length(streams.link, streams.assets))
        self._order = streams.rng("groups").permutation(size) if self._is_shuffled else slice(None)

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        seen, bits = self._observe(task.point.snr_db), self._bits
        if isinstance(demodulator, Bound):
            moments = Moments.of(demodulator.information(seen, bits[:, None])[self._order])
            return Block(pack(replace(moments, is_shuffled=self._is_shuffled)), len(bits))
        if (key := (demodulator, task.point.curve.link)) not in _warmed_up:
            seen.subset(np.arange(2)).llrs(demodulator)  # so that a slow first call is no part of its measured cost
            _warmed_up.add(key)
        histogram, _ = counted(demodulator, seen.llrs(demodulator)[self._order, 0], bits[self._order])
        return Block(pack(replace(histogram, is_shuffled=self._is_shuffled)), len(bits), seen.seconds(demodulator))


def histogram_of(demodulator: Demodulator, seen: Observation, bits: np.ndarray) -> Histogram:
    return counted(demodulator, seen.llrs(demodulator)[:, 0], bits)[0]


def counted(demodulator: Demodulator, llrs: np.ndarray, bits: np.ndarray) -> tuple[Histogram, np.ndarray]:
    """The histogram of its LLRs, with the vectors' deviations."""
    usual = Histogram.with_deviations(llrs, bits)
    is_too_coarse = demodulator.may_have_offset and needs_finer_bins(usual[0])
    return Histogram.with_deviations(llrs, bits, fine=True) if is_too_coarse else usual


def total_histogram(tallies: Iterable[bytes]) -> Histogram:
    """Blocks whose bins blur their LLRs, as an older import's may, give way to those with finer bins."""
    sums: dict[bool, Histogram] = {}
    for tally in tallies:
        part = unpack(Histogram, tally)
        is_fine = part.depth > 0
        sums[is_fine] = sums[is_fine] + part if is_fine in sums else part
    if len(sums) == 2 and is_blurred(sums[False]):
        return sums[True]
    return reduce(operator.add, sums.values())
