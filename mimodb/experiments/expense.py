"""Telling the user that a request is costly, and what would be cheaper."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from mimodb.chain.link import Link
from mimodb.chain.titles import link_title
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError
from mimodb.experiments.pricing import priced
from mimodb.inputs.assets import Library
from mimodb.options.durations import time_span
from mimodb.planning.cost import CostModel
from mimodb.planning.links import setup_of
from mimodb.simulation.trials import Trials
from mimodb.spec.curves import Point
from mimodb.spec.records import Order

WARNING_SECONDS = 3600.0
_CHEAPER = ("kbest", "ep", "mmse", "mmse-pic")  # the best first
_MOST_NAMED, _LEAST_SHARE, _LEAST_SAVING = 4, 0.05, 5


def expense_warning(
    orders: Sequence[Order], blocks: Mapping[Point, int], library: Library, trials: Trials
) -> str | None:
    """For priced orders, of which `blocks` are still to be computed."""
    curves: dict[tuple[str, Link], list[Order]] = defaultdict(list)
    for order in orders:
        curves[order.point.curve.demodulator, order.point.curve.link].append(order)
    costs = {key: _seconds(members, blocks) for key, members in curves.items()}
    if (total := sum(costs.values())) <= WARNING_SECONDS:
        return None
    worst, *others = sorted(costs, key=costs.__getitem__, reverse=True)[:_MOST_NAMED]
    named = [worst, *(key for key in others if costs[key] > _LEAST_SHARE * total)]
    lines = [f"  {name} on {link_title(link)}: {time_span(costs[name, link])}" for name, link in named]
    advice = _cheaper(curves[worst], blocks, library, trials) or "Fewer SNRs or a smaller budget cost less."
    return "\n".join([f"this needs about {time_span(total)} of CPU time, above all for", *lines, advice])


def _seconds(orders: Sequence[Order], blocks: Mapping[Point, int]) -> float:
    return sum(order.cost * min(blocks[order.point], order.likely_blocks) for order in orders)


def _cheaper(orders: Sequence[Order], blocks: Mapping[Point, int], library: Library, trials: Trials) -> str | None:
    curve = orders[0].point.curve
    for other in map(parse, _CHEAPER):
        with suppress(MimodbError):
            other.check(setup_of(curve.link, library))
            if any(order.point.curve.needs_priors for order in orders):
                other.check_priors()
            instead, counts = [], {}
            for order in orders:
                changed = replace(order.point.curve, demodulator=str(other), family=other.family, output=other.output)
                instead.append(replace(order, point=replace(order.point, curve=changed)))
                counts[instead[-1].point] = blocks[order.point]
            seconds = _seconds(priced(instead, counts, CostModel(library, trials, {})), counts)
            if _LEAST_SAVING * seconds < _seconds(orders, blocks):
                return f"In place of {curve.demodulator} there, {other} would take about {time_span(seconds)}."
    return None
