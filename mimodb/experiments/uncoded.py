"""Uncoded bit and symbol error rates under fast fading.

A point is one demodulator on one link at one SNR. An order asks for some of its blocks, which are reproducible batches
of vectors, and a tally is a block's stored raw result. A trial is a small simulation that is not stored.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import ceil, inf

from mimodb.demod.registry import parse
from mimodb.errors import note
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
# Errors count as one-sided above this share. At a low SNR, those of the amplitude bits of QAM are so by nature.
_ONE_SIDED_SHARE, _LEAST_ERRORS = 0.97, 50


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
        curve = stale.point.curve
        blocks = [unpack(ErrorCounts, tally) for tally in tallies]
        row = uncoded_rates(curve.link, [counts.columns(curve.link) for counts in blocks])
        mistake = _likely_mistake(row, sum(counts.false_ones for counts in blocks)) if curve.is_own else None
        if mistake:
            note(f"{curve.demodulator}: {mistake}")
        return {"uncoded_estimates": [{**row, "note": mistake}]}


def _likely_mistake(row: Mapping[str, float], false_ones: int) -> str | None:
    """Return a note if the errors suggest that a plug-in's outputs are not LLRs log P(1)/P(0)."""
    errors = row["bit_errors"]
    if row["ber_ci_low"] > 0.55:
        return "wrong sign: more than half of the bits are wrong; an LLR must be log P(1)/P(0), positive for a 1"
    if errors >= _LEAST_ERRORS and max(false_ones, errors - false_ones) > _ONE_SIDED_SHARE * errors:
        return (
            f"offset: nearly all wrong bits were taken for {'ones' if 2 * false_ones > errors else 'zeros'}; bits are "
            "decided by the sign, so return LLRs that are centred on zero, and not probabilities"
        )
    return None
