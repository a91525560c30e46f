"""Uncoded bit and symbol error rates under fast fading.

A point is one demodulator on one link at one SNR. An order asks for some of its blocks, which are reproducible batches
of vectors, and a tally is a block's stored raw result. A trial is a small simulation that is not stored.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import ceil, inf

from mimodb.demod.registry import parse
from mimodb.experiments.capacity import Capacity
from mimodb.experiments.coded import refuse_bounds
from mimodb.experiments.protocol import Experiment
from mimodb.files.packing import unpack
from mimodb.measure.error_counts import ErrorCounts, uncoded_rates
from mimodb.planning.cost import CostModel
from mimodb.planning.receiver import Receiver, with_first_seed
from mimodb.planning.ser_ranges import LOWEST_SER, ser_snrs
from mimodb.simulation.streams import RandomStreams
from mimodb.simulation.trials import symbol_error_rate
from mimodb.simulation.uncoded import UncodedSimulation
from mimodb.spec.curves import Curve, Point
from mimodb.spec.records import Estimates, Order, StalePoint

_TRIAL_VECTORS = 250
_WRONG_SIGN = "wrong sign: more than half of the bits are wrong; an LLR must be log P(1)/P(0), positive for a 1"


class UncodedErrors(Experiment):
    """The uncoded experiment. A block's tally is the number of wrong bits and symbols in each vector."""

    name = "uncoded"
    settings = frozenset({"samples", "errors"})

    def orders(self, receivers: list[Receiver]) -> Iterator[Order]:
        """Yield the orders. By default, a point may take enough vectors to see its errors at `LOWEST_SER`."""
        refuse_bounds(receivers)
        request, link = receivers[0].request, receivers[0].link
        errors = max(request.errors)
        samples = max(request.samples, default=errors / (LOWEST_SER * link.layers))
        chosen = {} if request.snr else ser_snrs(with_first_seed(receivers))
        for receiver in receivers:
            for snr_db in request.snr or chosen[receiver.demodulator]:
                point = Point(receiver.curve(self.name), snr_db)
                yield Order(point, ceil(samples / link.block_vectors), priority=request.priority, frame_errors=errors)

    def priced(self, curve: Curve, orders: Sequence[Order], costs: CostModel, sharing: int) -> Iterator[Order]:
        """Yield the orders with their costs, and with the number of blocks after which they are likely to stop."""
        link = curve.link
        seconds = costs.vector_seconds(curve, orders).max() * _TRIAL_VECTORS
        trial = costs.trial(parse(curve.demodulator), link, symbol_error_rate, (_TRIAL_VECTORS,), seconds)
        for order in Capacity().priced(curve, orders, costs, sharing):
            errors = (trial(order.point.snr_db) or 0) * link.layers * link.block_vectors
            yield replace(order, likely_blocks=ceil(order.frame_errors / errors) if errors else inf)

    def simulation(self, streams: RandomStreams) -> UncodedSimulation:
        return UncodedSimulation(streams)

    def estimates(self, stale: StalePoint, tallies: Iterable[bytes]) -> Estimates:
        link = stale.point.curve.link
        row = uncoded_rates(link, [unpack(ErrorCounts, tally).columns(link) for tally in tallies])
        is_inverted = stale.point.curve.is_own and row["ber_ci_low"] > 0.55
        return {"uncoded_estimates": [{**row, "note": _WRONG_SIGN if is_inverted else None}]}
