"""Ergodic system capacity: a histogram of LLRs over fast fading."""

import operator
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache, reduce
from math import sqrt

import numpy as np

from mimodb.chain.identity import digest_of
from mimodb.chain.link import Link
from mimodb.demod.algorithms.bounds import Bound
from mimodb.demod.base import Demodulator, Observation
from mimodb.errors import note
from mimodb.files.packing import pack, unpack
from mimodb.measure import capacity as estimators
from mimodb.measure.histogram import Histogram, Moments
from mimodb.measure.neighbours import scatter_between
from mimodb.measure.paired_errors import ERGODIC, PairedErrors, aliases_with_groups
from mimodb.measure.symptoms import is_blurred, needs_finer_bins
from mimodb.simulation.advice import caveats, hints
from mimodb.simulation.streams import FastFading, RandomStreams, cycle_length
from mimodb.spec.curves import IMPORTED
from mimodb.spec.records import Block, Estimates, StalePoint, Task

_warmed_up: set[tuple[Demodulator, Link]] = set()


class Simulation:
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


def _total_of_dumps(tallies: list[bytes]) -> Histogram:
    total, dumps = total_histogram(tallies), [unpack(Histogram, tally) for tally in tallies]
    dumps = [dump for dump in dumps if dump.depth or not total.depth]  # those that count
    means, counts = np.array([(estimators.capacity(dump), dump.samples) for dump in dumps]).T
    return replace(total, scatter=scatter_between(means, counts, total.scatter))


def summarise(stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
    if stale.point.curve.is_bound:
        moments = reduce(operator.add, (unpack(Moments, tally) for tally in tallies))
        mean, stderr = moments.total / moments.samples, sqrt(moments.scatter) / moments.samples
        estimate: dict[str, object] = {"samples": moments.samples, "capacity": mean, "stderr": stderr}
        sketch = PairedErrors.of_blocks(moments.sketch, moments.samples, stderr)
        return {"capacity_estimates": [estimate], "sketches": paired_error_rows(stale, sketch, moments.is_shuffled)}
    curve = stale.point.curve
    histogram = _total_of_dumps(list(tallies)) if curve.version == IMPORTED else total_histogram(tallies)
    capacity, stderr, sketch, bit_variance = estimators.measured(histogram)
    notes = list(caveats(curve, histogram)) if curve.is_own else []
    row: dict[str, object] = {
        "samples": histogram.samples,
        "capacity": min(max(capacity, 0.0), len(histogram.counts)),
        "stderr": stderr,
        "capacity_paper": estimators.capacity_paper(histogram),
        "gmi": estimators.gmi(histogram),
        "uncoded_ber": estimators.uncoded_ber(histogram),
        "note": ". ".join(notes) or None,
        "bit_variance": bit_variance,
        "vector_variance": histogram.scatter / histogram.samples,
    }
    for message in [*notes, *hints(histogram)] if curve.is_own else []:
        note(f"{curve.demodulator}: {message}")
    return {"capacity_estimates": [row], "sketches": paired_error_rows(stale, sketch, histogram.is_shuffled)}


def paired_error_rows(stale: StalePoint, sketch: PairedErrors | None, is_shuffled: bool) -> list[dict[str, object]]:
    """Return the row that stores a point's sketch, or none, in which case its gaps get independent errors.

    mimodb 1.1 did not shuffle the samples of a channel file that aliases with the groups, so its sketches mislead.
    """
    key = digest_of(stale.point.curve.link.channel)
    is_aliased = key is not None and aliases_with_groups(stale.assets[key].length) and not is_shuffled
    return [{"epsilon": ERGODIC, "data": sketch.to_bytes()}] if sketch and not is_aliased else []
