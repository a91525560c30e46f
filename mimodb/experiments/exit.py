"""EXIT curves, and the rate that an iterative receiver can reach, which is the area under them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from mimodb.experiments.capacity import capacity_orders, paired_error_rows
from mimodb.experiments.protocol import Experiment
from mimodb.files.packing import pack, unpack
from mimodb.measure.capacity import estimate_capacity
from mimodb.measure.transfer import LEVELS, Transfer, area
from mimodb.planning import ranges
from mimodb.planning.cost import COUNT_SECONDS, PACK_SECONDS, PRIOR_SECONDS, CostModel, drawing_seconds
from mimodb.planning.receiver import Receiver, with_first_seed
from mimodb.simulation.advice import caveats
from mimodb.simulation.capacity import total_histogram
from mimodb.simulation.exit import ExitSimulation
from mimodb.simulation.streams import RandomStreams
from mimodb.spec.curves import ERASURE, GAUSSIAN, Curve, Point
from mimodb.spec.records import Estimates, Order, StalePoint

DEFAULT_EXIT_SAMPLES = 20_000
_AT_ONCE = 64  # tallies in memory
_WITH_PRIORS = 1.5  # how many times as long a demodulator takes with priors


class ExitChart(Experiment):
    """A block's tally is a histogram of extrinsic LLRs for each level of prior information."""

    name = "exit"
    settings = frozenset({"samples", "prior"})

    def orders(self, receivers: list[Receiver]) -> Iterator[Order]:
        """Yield the capacity points too, since the gain of iterating is measured against them."""
        request = receivers[0].request
        for receiver in receivers:
            receiver.demodulator.check_priors()
        snrs = request.snr or ranges.whole_curves(with_first_seed(receivers), with_feedback=True)
        for receiver in receivers:
            for order in capacity_orders(receiver, snrs, max(request.samples, default=DEFAULT_EXIT_SAMPLES)):
                for prior in [*request.prior] or (GAUSSIAN, ERASURE):
                    yield replace(order, point=Point(receiver.curve("exit", prior=prior), order.point.snr_db))
                yield order

    def priced(self, curve: Curve, orders: Sequence[Order], costs: CostModel, sharing: int) -> Iterator[Order]:
        link, size = curve.link, curve.link.block_vectors
        around = link.bits_per_vector * (size * (COUNT_SECONDS + PRIOR_SECONDS) + 2 * PACK_SECONDS)
        for order, seconds in zip(orders, costs.vector_seconds(curve, orders), strict=True):
            level = size * seconds * _WITH_PRIORS + around
            yield replace(order, cost=float(len(LEVELS) * level + size * drawing_seconds(link)))

    def simulation(self, streams: RandomStreams) -> ExitSimulation:
        return ExitSimulation(streams)

    def estimates(self, stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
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
        levels = list(map(estimate_capacity, histograms))
        rate, stderr, sketch = area(levels, summed, samples)
        note = ". ".join(caveats(curve, histograms[0]) if curve.is_own else ()) or None
        return {
            "exit_estimates": [
                {"prior_information": level, "extrinsic_information": min(max(each.value / width, 0.0), 1.0)}
                | {"stderr": each.stderr / width}
                for level, each in zip(LEVELS.tolist(), levels, strict=True)
            ],
            "exit_areas": [
                {"samples": samples, "capacity": min(max(rate, 0.0), width), "stderr": stderr, "note": note}
            ],
            "sketches": paired_error_rows(stale, sketch, is_shuffled),
        }
