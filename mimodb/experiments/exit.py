"""EXIT curves, and the rate that an iterative receiver can reach, which is the area under them.

A point is one curve at one SNR. An order asks for some of its blocks, which are reproducible batches of vectors, and a
tally is a block's stored raw result. The table `sketches` stores the error of the area in a form for comparing it with
other estimates from the same vectors.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from mimodb.experiments.capacity import capacity_orders, paired_error_rows, samples_of
from mimodb.experiments.protocol import Experiment
from mimodb.files.packing import pack, unpack
from mimodb.measure.capacity import estimate_capacity
from mimodb.measure.transfer import LEVELS, Transfer, area
from mimodb.planning import ranges
from mimodb.planning.cost import (
    COUNT_SECONDS,
    PACK_SECONDS,
    PRIOR_SECONDS,
    CostModel,
    drawing_seconds,
    ergodic_slot_seconds,
)
from mimodb.planning.receiver import Receiver, with_first_seed
from mimodb.simulation.advice import caveats
from mimodb.simulation.capacity import total_histogram
from mimodb.simulation.exit import ExitSimulation
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.curves import ERASURE, GAUSSIAN, Curve, Point
from mimodb.spec.records import Estimates, Order, StalePoint

DEFAULT_EXIT_SAMPLES = 20_000
_TALLIES_PER_BATCH = 64  # the number of tallies that are unpacked at a time
_SLOWDOWN_WITH_PRIORS = 1.5  # A demodulator takes this many times as long with priors.


class ExitChart(Experiment):
    """The EXIT experiment. A block's tally is a histogram of extrinsic LLRs for each level of prior information."""

    name = "exit"
    settings = frozenset({"samples", "prior"})

    def orders(self, receivers: list[Receiver]) -> Iterator[Order]:
        """Yield the capacity points too, since the gain of iterating is measured against them."""
        request = receivers[0].request
        for receiver in receivers:
            receiver.demodulator.check_priors()
        snrs = request.snr or ranges.full_curve_snrs(with_first_seed(receivers), with_feedback=True)
        for receiver in receivers:
            for order in capacity_orders(receiver, snrs, samples_of(receiver, DEFAULT_EXIT_SAMPLES)):
                for prior in [*request.prior] or (GAUSSIAN, ERASURE):
                    yield replace(order, point=Point(receiver.curve("exit", prior=prior), order.point.snr_db))
                yield order

    def priced(self, curve: Curve, orders: Sequence[Order], costs: CostModel, sharing: int) -> Iterator[Order]:
        link = curve.link
        size = curve.link.block_vectors
        overhead = link.bits_per_vector * (size * (COUNT_SECONDS + PRIOR_SECONDS) + 2 * PACK_SECONDS)
        for order, seconds in zip(orders, costs.vector_seconds(curve, orders), strict=True):
            level = size * seconds * _SLOWDOWN_WITH_PRIORS + overhead
            yield replace(
                order, cost=float(len(LEVELS) * level + size * drawing_seconds(link) + ergodic_slot_seconds(link))
            )

    def simulation(self, streams: RandomStreams) -> ExitSimulation:
        return ExitSimulation(streams)

    def estimates(self, stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
        curve = stale.point.curve
        width = stale.point.curve.link.bits_per_vector
        totals: list[list[bytes]] = [[] for _ in LEVELS]
        samples = 0
        error_sums = np.zeros(())
        blocks = (unpack(Transfer, tally) for tally in tallies)
        is_shuffled = True
        while batch := list(islice(blocks, _TALLIES_PER_BATCH)):
            samples += sum(block.samples for block in batch)
            is_shuffled &= all(block.is_shuffled for block in batch)
            error_sums = sum((block.sketch for block in batch), error_sums)
            by_level = zip(totals, *(block.histograms for block in batch), strict=True)
            histograms = [total_histogram([*earlier, *parts]) for earlier, *parts in by_level]
            totals = [[pack(histogram)] for histogram in histograms]
        levels = list(map(estimate_capacity, histograms))
        rate, stderr, paired_errors = area(levels, error_sums, samples)
        note = ". ".join(caveats(curve, histograms[0]) if curve.is_own else ()) or None
        return {
            "exit_estimates": [
                {"prior_information": level, "extrinsic_information": min(max(estimate.value / width, 0.0), 1.0)}
                | {"stderr": estimate.stderr / width}
                for level, estimate in zip(LEVELS.tolist(), levels, strict=True)
            ],
            "exit_areas": [
                {"samples": samples, "capacity": min(max(rate, 0.0), width), "stderr": stderr, "note": note}
            ],
            "sketches": paired_error_rows(stale, paired_errors, is_shuffled),
        }
