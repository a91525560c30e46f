"""Turning a study into orders. Every mistake in the study is detected here, before anything is written.

A study is a list of requests. An order asks for some blocks (batches of samples) of a point, which is one curve at one
SNR. An outage point's targets are the rates and values of ε near which it is sampled most precisely. The `library`
holds the channel files, constellations and codes, and `trials` runs small simulations to find the SNRs.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product

from mimodb.chain.link import Link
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
    """Return one order for each point of a study.

    The version of a user's plug-in is still that of its source, since its LLRs have not been compared with stored ones.
    """
    groups = [group for request in study.requests for group in receivers(request, library, trials)]
    orders = _merge_by_point(order for group in groups for order in EXPERIMENTS[group[0].request.kind].orders(group))
    if (tasks := sum(order.blocks for order in orders)) > MAX_TASKS:
        raise MimodbError(
            f"one study has at most {MAX_TASKS:,} blocks of work, got {tasks:,}; ask for fewer curves, SNRs or samples"
        )
    return orders


def reuse_outage_points(orders: Iterable[Order], outage_points: Iterable[tuple[Point, int]]) -> list[Order]:
    """Return the orders, with outage orders redirected to stored points that can answer them.

    `outage_points` holds the stored points, each with the number of blocks that was ordered for it.
    """
    candidates = defaultdict(list)
    for point, blocks in outage_points:
        candidates[_without_targets(point)].append((point, blocks))
    return _merge_by_point(
        _reuse(order, candidates[_without_targets(order.point)]) if order.point.curve.kind == "outage" else order
        for order in orders
    )


def _without_targets(point: Point) -> Point:
    """Return the point without its targets. Points with the same channels and demodulator then compare equal."""
    return Point(replace(point.curve, aim_rates="", aim_epsilons=""), point.snr_db)


def _reuse(order: Order, candidates: Iterable[tuple[Point, int]]) -> Order:
    """Redirect an order to the largest suitable stored point, or return it unchanged if there is none.

    A point whose targets include the order's is preferred. Otherwise any point with enough blocks will do, unless the
    order asks to refine.
    """
    ranked = sorted(candidates, key=lambda candidate: -candidate[1])
    aimed = [point for point, _ in ranked if point.curve.aims >= order.point.curve.aims]
    enough = [point for point, blocks in ranked if blocks >= order.blocks and not order.refine]
    return replace(order, point=[*aimed, *enough, order.point][0])


def receivers(request: Request, library: Library, trials: Trials) -> Iterator[list[Receiver]]:
    """Yield, for each link of the request, the receivers to simulate on it: one per demodulator and seed."""
    demodulators = [demodulator for text in request.demod for demodulator in parse_list(text)]
    request.check_size(len(demodulators))
    for link in links_of(request, library):
        setup = setup_of(link, library)
        for demodulator in demodulators:
            if demodulator.output == "bound" and not link.has_exact_model:
                interference = ", which includes the interference" if link.interfering_streams else ""
                raise demodulator.refusal(
                    f"holds for perfect CSI only{interference}; ask for it separately, {_remedy(link)}"
                )
            if demodulator.output == "bound" and link.llr_bits:
                raise demodulator.refusal(
                    "is a capacity and has no LLRs to quantise; ask for it separately, without --llr-bits"
                )
            demodulator.check(setup)
        yield [Receiver(request, library, link, setup, *pair, trials) for pair in product(demodulators, request.seed)]


def _remedy(link: Link) -> str:
    """Say which flag makes the receiver's model exact, as in "without --pilots"."""
    option, value = next(iter(link.inexact_stages[0].exact_options(link).items()))
    return f"with {flag_of(option)} {value}" if value else f"without {flag_of(option)}"


def _merge_by_point(orders: Iterable[Order]) -> list[Order]:
    """Return one order for each point, by merging the orders for the same point."""
    by_point: dict[Point, Order] = {}
    for order in orders:
        by_point[order.point] = _merge(by_point[order.point], order) if order.point in by_point else order
    return list(by_point.values())


def _merge(first: Order, second: Order) -> Order:
    """Return an order that satisfies two orders for the same point."""
    keys = "blocks", "priority", "frame_errors", "refine"
    larger = {key: max(getattr(first, key), getattr(second, key)) for key in keys}
    return replace(
        first, rates=union(first.rates, second.rates), epsilons=union(first.epsilons, second.epsilons), **larger
    )
