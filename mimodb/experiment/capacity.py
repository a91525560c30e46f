"""Ergodic system capacity: a histogram of LLRs over fast fading."""

import operator
import warnings
from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from math import ceil, sqrt

import numpy as np

from mimodb.demod.base import Demodulator
from mimodb.demod.bounds import Bound
from mimodb.errors import MimodbWarning
from mimodb.experiment.draw import FastFading, Source
from mimodb.experiment.spec import Link, Point
from mimodb.experiment.subject import Subject
from mimodb.experiment.work import Block, Estimates, Order, Pending, Task
from mimodb.files.packing import pack, unpack
from mimodb.measure import capacity as estimators
from mimodb.measure.histogram import Histogram, Moments

DEFAULT_SAMPLES = 100_000
_warmed_up: set[tuple[Demodulator, Link]] = set()


def orders(subject: Subject) -> Iterator[Order]:
    yield from orders_at(subject, subject.request.snr, max(subject.request.samples, default=DEFAULT_SAMPLES))


def orders_at(subject: Subject, snrs: Iterable[float], samples: int) -> Iterator[Order]:
    curve, size = subject.curve("capacity"), subject.link.block_vectors
    for snr_db in snrs:
        yield Order(Point(curve, snr_db), ceil(samples / size), size * subject.vector_cost, subject.request.priority)


class Simulation:
    """One draw, for any number of demodulators and SNRs."""

    def __init__(self, source: Source) -> None:
        size = source.link.block_vectors
        draw = FastFading(source, source.bits(size), source.block * size)
        self._bits, self._observe = draw.bits, lru_cache(1)(draw.observe)

    def run(self, task: Task, demodulator: Demodulator) -> Block:
        seen, bits = self._observe(task.point.snr_db), self._bits
        if isinstance(demodulator, Bound):
            return Block(pack(Moments.of(demodulator.information(seen, bits[:, None]))), len(bits))
        if (key := (demodulator, task.point.curve.link)) not in _warmed_up:
            seen.subset(np.arange(2)).llrs(demodulator)  # so that loading its code is no part of its measured cost
            _warmed_up.add(key)
        histogram = Histogram.of(seen.llrs(demodulator)[:, 0], bits)
        return Block(pack(histogram), len(bits), seen.seconds(demodulator))


def total_histogram(tallies: Iterable[bytes]) -> Histogram:
    return reduce(operator.add, (unpack(Histogram, tally) for tally in tallies))


def summarise(pending: Pending, tallies: Iterable[bytes]) -> Estimates:
    if pending.point.curve.output == "bound":
        moments = reduce(operator.add, (unpack(Moments, tally) for tally in tallies))
        mean, stderr = moments.total / moments.samples, sqrt(moments.scatter) / moments.samples
        return {"capacity_estimates": [{"samples": moments.samples, "capacity": mean, "stderr": stderr}]}
    histogram = total_histogram(tallies)
    row: dict[str, object] = {
        "samples": histogram.samples,
        "capacity": min(max(estimators.capacity(histogram), 0.0), len(histogram.counts)),
        "stderr": estimators.stderr(histogram),
        "capacity_paper": estimators.capacity_paper(histogram),
        "gmi": estimators.gmi(histogram),
    }
    if pending.point.curve.family in ("Plug-in", "Imported") and estimators.has_opposite_sign(histogram):
        message = (
            f"the LLRs of {pending.point.curve.demodulator} have the opposite sign: mimodb expects log P(1)/P(0). "
            "The capacity is unaffected, but the gmi is 0; negate them, or import them with --sign p0/p1"
        )
        warnings.warn(message, MimodbWarning, stacklevel=1)
    return {"capacity_estimates": [row]}
