"""The ergodic system capacity, from a histogram of LLRs under fast fading.

A point is one demodulator on one link at one SNR. An order asks for some of its blocks, which are reproducible batches
of vectors, and a tally is a block's stored raw result. Paired errors, which the table `sketches` stores, give the error
of the difference between two estimates from the same samples.
"""

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from math import ceil, sqrt

import numpy as np

from mimodb.chain.identity import digest_of
from mimodb.errors import note
from mimodb.experiments.protocol import Experiment
from mimodb.files.packing import unpack
from mimodb.measure import capacity as estimators
from mimodb.measure.histogram import Histogram, Moments
from mimodb.measure.neighbours import scatter_between
from mimodb.measure.paired_errors import ERGODIC, PairedErrors, aliases_with_groups
from mimodb.planning import ranges
from mimodb.planning.cost import (
    COUNT_SECONDS,
    PACK_SECONDS,
    CostModel,
    drawing_seconds,
    ergodic_slot_seconds,
    observing_seconds,
)
from mimodb.planning.receiver import Receiver, with_first_seed
from mimodb.simulation.advice import caveats, hints
from mimodb.simulation.capacity import CapacitySimulation, total_histogram
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.curves import IMPORTED, Curve, Point
from mimodb.spec.records import Estimates, Order, StalePoint

DEFAULT_SAMPLES = 100_000


class Capacity(Experiment):
    """The ergodic capacity experiment, in which every vector has a separate channel.

    A block's tally is a histogram of LLRs, or the moments of a bound.
    """

    name = "capacity"
    settings = frozenset({"samples"})

    def orders(self, receivers: list[Receiver]) -> Iterator[Order]:
        request = receivers[0].request
        snrs = request.snr or ranges.full_curve_snrs(with_first_seed(receivers))
        for receiver in receivers:
            yield from capacity_orders(receiver, snrs, samples_of(receiver, DEFAULT_SAMPLES))

    def priced(self, curve: Curve, orders: Sequence[Order], costs: CostModel, sharing: int) -> Iterator[Order]:
        link = curve.link
        size = curve.link.block_vectors
        tally_seconds = 0 if curve.is_bound else link.bits_per_vector * (size * COUNT_SECONDS + PACK_SECONDS)
        overhead = size * (drawing_seconds(link) / sharing + observing_seconds(link)) + tally_seconds
        overhead += ergodic_slot_seconds(link)
        for order, seconds in zip(orders, costs.vector_seconds(curve, orders), strict=True):
            yield replace(order, cost=float(size * seconds + overhead))

    def simulation(self, streams: RandomStreams) -> CapacitySimulation:
        return CapacitySimulation(streams)

    def estimates(self, stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
        if stale.point.curve.is_bound:
            moments = reduce(operator.add, (unpack(Moments, tally) for tally in tallies))
            mean = moments.total / moments.samples
            stderr = sqrt(moments.scatter) / moments.samples
            estimate: dict[str, object] = {"samples": moments.samples, "capacity": mean, "stderr": stderr}
            paired_errors = PairedErrors.of_blocks(moments.sketch, moments.samples, stderr)
            return {
                "capacity_estimates": [estimate],
                "sketches": paired_error_rows(stale, paired_errors, moments.is_shuffled),
            }
        curve = stale.point.curve
        histogram = _total_of_dumps(list(tallies)) if curve.version == IMPORTED else total_histogram(tallies)
        capacity, stderr, paired_errors, bit_variance = estimators.estimate_capacity(histogram)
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
        return {"capacity_estimates": [row], "sketches": paired_error_rows(stale, paired_errors, histogram.is_shuffled)}


def samples_of(receiver: Receiver, default: int) -> int:
    """Return the requested vectors per SNR, or else `default`, of which a large link gets a tenth."""
    return max(receiver.request.samples, default=default // 10 if receiver.link.is_large else default)


def capacity_orders(receiver: Receiver, snrs: Iterable[float], samples: int) -> Iterator[Order]:
    """Yield an order for a receiver's capacity from `samples` vectors at each SNR."""
    curve = receiver.curve("capacity")
    blocks = ceil(samples / receiver.link.block_vectors)
    for snr_db in snrs:
        yield Order(Point(curve, snr_db), blocks, priority=receiver.request.priority)


def _total_of_dumps(tallies: list[bytes]) -> Histogram:
    """Return the summed histogram of imported LLR files, with a variance that allows for differences between them."""
    total = total_histogram(tallies)
    dumps = [unpack(Histogram, tally) for tally in tallies]
    dumps = [dump for dump in dumps if dump.depth or not total.depth]  # These are the dumps in the total.
    means, counts = np.array([(estimators.capacity(dump), dump.samples) for dump in dumps]).T
    return replace(total, scatter=scatter_between(means, counts, total.scatter))


def paired_error_rows(
    stale: StalePoint, paired_errors: PairedErrors | None, is_shuffled: bool
) -> list[dict[str, object]]:
    """Return the row that stores a point's paired errors, or no row, so that comparisons assume independence.

    Paired errors are sums over groups of every so many samples. mimodb 1.1 did not shuffle the samples of a channel
    file that repeats in step with those groups. Paired errors from such tallies are misleading, and are not stored.
    """
    key = digest_of(stale.point.curve.link.channel)
    is_aliased = key is not None and aliases_with_groups(stale.assets[key].length) and not is_shuffled
    return [{"epsilon": ERGODIC, "data": paired_errors.to_bytes()}] if paired_errors and not is_aliased else []
