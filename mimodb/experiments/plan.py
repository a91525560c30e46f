"""From a study to orders. Everything that can be wrong with it shows here, before anything is written."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

from mimodb.demod.registry import parse_list
from mimodb.errors import MimodbError
from mimodb.experiments.registry import EXPERIMENTS
from mimodb.experiments.study import Study
from mimodb.inputs.assets import Library
from mimodb.options.flags import flag_of
from mimodb.planning.links import links_of, setup_of
from mimodb.planning.receiver import Receiver
from mimodb.planning.request import Request
from mimodb.simulation.trials import Trials
from mimodb.spec.curves import Point, union
from mimodb.spec.records import Order

MAX_TASKS = 2_000_000


def plan(study: Study, library: Library, trials: Trials) -> list[Order]:
    """One order for each point. A plug-in's version is still that of its source."""
    groups = [rivals for request in study.requests for rivals in receivers(request, library, trials)]
    orders = _joined(order for rivals in groups for order in EXPERIMENTS[rivals[0].request.kind].orders(rivals))
    if (tasks := sum(order.blocks for order in orders)) > MAX_TASKS:
        raise MimodbError(f"one study has at most {MAX_TASKS:,} blocks, got {tasks:,}; ask for fewer points or samples")
    return orders


def reusing(orders: Iterable[Order], outage_points: Iterable[tuple[Point, int]]) -> list[Order]:
    """Let stored outage points, with the blocks that each was asked for, answer the orders that they can."""
    siblings = defaultdict(list)
    for point, blocks in outage_points:
        siblings[_unaimed(point)].append((point, blocks))
    return _joined(
        _reuse(order, siblings[_unaimed(order.point)]) if order.point.curve.kind == "outage" else order
        for order in orders
    )


def _unaimed(point: Point) -> Point:
    """The same for all points that see the same channels with the same demodulator."""
    return Point(replace(point.curve, aim_rates="", aim_epsilons=""), point.snr_db)


def _reuse(order: Order, siblings: Iterable[tuple[Point, int]]) -> Order:
    """Answer from a stored point if it was aimed at the same targets or, unless refining, has enough blocks."""
    ranked = sorted(siblings, key=lambda sibling: -sibling[1])
    aimed = [point for point, _ in ranked if point.curve.aims >= order.point.curve.aims]
    enough = [point for point, blocks in ranked if blocks >= order.blocks and not order.refine]
    return replace(order, point=[*aimed, *enough, order.point][0])


def receivers(request: Request, library: Library, trials: Trials) -> Iterator[list[Receiver]]:
    """Link by link."""
    demodulators = [each for text in request.demod for each in parse_list(text)]
    request.check_size(len(demodulators))
    for link in links_of(request, library):
        setup = setup_of(link, library)
        for demodulator in demodulators:
            if demodulator.output == "bound" and not link.has_exact_model:
                option = next(iter(link.inexact_stages[0].options))
                raise demodulator.refusal(f"holds for perfect CSI only; enqueue it without {flag_of(option)}")
            demodulator.check(setup)
        yield [Receiver(request, library, link, setup, *each, trials) for each in product(demodulators, request.seed)]


def _joined(orders: Iterable[Order]) -> list[Order]:
    found: dict[Point, Order] = {}
    for order in orders:
        found[order.point] = _both(found[order.point], order) if order.point in found else order
    return list(found.values())


def _both(first: Order, second: Order) -> Order:
    keys = "blocks", "priority", "frame_errors", "refine"
    larger = {key: max(getattr(first, key), getattr(second, key)) for key in keys}
    return replace(
        first, rates=union(first.rates, second.rates), epsilons=union(first.epsilons, second.epsilons), **larger
    )
