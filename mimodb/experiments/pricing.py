"""Estimating the CPU time that orders will take.

An order asks for some blocks (batches of samples) of a point, which is one curve at one SNR. A trial is a small
simulation that times a demodulator.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from mimodb.chain.link import Link
from mimodb.demod.registry import parse
from mimodb.experiments.registry import EXPERIMENTS
from mimodb.planning.cost import CostModel
from mimodb.spec.curves import Curve, Point
from mimodb.spec.records import Order

_WORTH_TIMING = 5.0  # Predictable work of fewer seconds is not timed, since timing would cost a good part of that.


def priced(orders: Sequence[Order], blocks: Mapping[Point, int], costs: CostModel) -> list[Order]:
    """Return the orders with their costs, given the `blocks` that each point lacks.

    The time for trials is limited, so it goes to the least predictable curves first.
    """
    by_curve = defaultdict(list)
    for order in sorted(orders, key=lambda order: order.point.snr_db):
        if blocks[order.point]:
            by_curve[order.point.curve].append(order)
    sharing = Counter(_draw_of(point.curve) for point, count in blocks.items() if count)

    def trial_priority(curve: Curve) -> tuple[bool, float]:
        demodulator = parse(curve.demodulator)
        count = sum(blocks[order.point] for order in by_curve[curve])
        return demodulator.has_uneven_cost or demodulator.uses_plugin, count * costs.guess(demodulator, curve.link)

    guessed = sum(trial_priority(curve)[1] * curve.link.block_vectors for curve in by_curve)
    if guessed < _WORTH_TIMING and all(map(_is_predictable, by_curve)):
        costs.forgo_trials()
    with_costs = {
        order.point: order
        for curve in sorted(by_curve, key=trial_priority, reverse=True)
        for order in EXPERIMENTS[curve.kind].priced(curve, by_curve[curve], costs, sharing[_draw_of(curve)])
    }
    return [with_costs.get(order.point, order) for order in orders]


def _is_predictable(curve: Curve) -> bool:
    """Return whether the demodulator's guess of its cost is close."""
    return curve.kind == "capacity" and curve.family in ("Optimum", "Linear") and curve.link.bits_per_vector <= 8


def _draw_of(curve: Curve) -> tuple[str, Link, int]:
    """Return what decides a curve's random numbers."""
    return curve.kind, curve.link, curve.seed
