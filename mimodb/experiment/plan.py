"""From a study to orders. Everything that can be wrong with it shows here, before anything is written."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

from mimodb.demod.base import Setup
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError
from mimodb.experiment import outage
from mimodb.experiment.assets import Library
from mimodb.experiment.draw import alphabet_of
from mimodb.experiment.kinds import KINDS
from mimodb.experiment.links import links_of
from mimodb.experiment.request import Request
from mimodb.experiment.spec import Point, digest_of, union
from mimodb.experiment.study import Study
from mimodb.experiment.subject import Subject
from mimodb.experiment.work import Order

MAX_TASKS = 2_000_000


def plan(study: Study, library: Library) -> list[Order]:
    """One order for each point. A plug-in's version is still that of its source."""
    orders = _joined(
        order
        for request in study.requests
        for subject in _subjects(request, library)
        for order in KINDS[request.kind].orders(subject)
    )
    if (tasks := sum(order.blocks for order in orders)) > MAX_TASKS:
        raise MimodbError(f"one study has at most {MAX_TASKS:,} blocks, got {tasks:,}; ask for fewer points or samples")
    return orders


def reusing(orders: Iterable[Order], outage_points: Iterable[tuple[Point, int]]) -> list[Order]:
    """Let stored outage points, with the blocks that each was asked for, answer the orders that they can."""
    siblings = defaultdict(list)
    for point, blocks in outage_points:
        siblings[outage.unaimed(point)].append((point, blocks))
    return _joined(
        outage.reuse(order, siblings[outage.unaimed(order.point)]) if order.point.curve.kind == "outage" else order
        for order in orders
    )


def _subjects(request: Request, library: Library) -> Iterator[Subject]:
    demodulators = [parse(text) for text in request.demod]
    for link in links_of(request, library):
        key = digest_of(link.modulation)
        setup = Setup(link.tx, link.rx, alphabet_of(link, {key: library.with_data(key).data} if key else {}))
        for demodulator, seed in product(demodulators, request.seed):
            if demodulator.output == "bound" and link.pilots:
                raise demodulator.refusal("holds for perfect CSI only; enqueue it without --pilots")
            demodulator.check(setup)
            yield Subject(request, library, link, setup, demodulator, seed)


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
