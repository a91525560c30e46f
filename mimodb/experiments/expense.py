"""The warning that a request needs much CPU time, with a suggestion for a cheaper demodulator.

An order asks for some blocks (batches of samples) of a point, which is one curve at one SNR. The `library` holds the
channel files, constellations and codes, and `trials` runs the small simulations that time a demodulator.
"""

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
_CHEAPER = ("kbest", "ep", "mmse", "mmse-pic")  # The best demodulator comes first.
_CLIPPED = "maxlog:clip=8"  # This goes before them in place of the exact `maxlog`.
_MOST_NAMED = 4  # The warning lists at most this many pairs of a demodulator and a link.
_LEAST_SHARE = 0.05  # After the first pair, it lists only those above this share of the total time.
_LEAST_SAVING = 5  # A suggested demodulator must be this many times as fast.
_GENERAL_ADVICE = "To save time, ask for fewer SNRs, or for fewer --samples, --blocks or --frames."


def expense_warning(
    orders: Sequence[Order], blocks: Mapping[Point, int], library: Library, trials: Trials
) -> str | None:
    """Return a warning if the orders need more than `WARNING_SECONDS` of CPU time, and None otherwise.

    The orders must have their costs. `blocks` is the number of blocks that each point still lacks.
    """
    curves: dict[tuple[str, Link], list[Order]] = defaultdict(list)
    for order in orders:
        curves[order.point.curve.demodulator, order.point.curve.link].append(order)
    costs = {key: _seconds(members, blocks) for key, members in curves.items()}
    if (total := sum(costs.values())) <= WARNING_SECONDS:
        return None
    worst, *others = sorted(costs, key=costs.__getitem__, reverse=True)[:_MOST_NAMED]
    named = [worst, *(key for key in others if costs[key] > _LEAST_SHARE * total)]
    lines = [f"  {name} on {link_title(link)}: {time_span(costs[name, link])}" for name, link in named]
    advice = _cheaper(curves[worst], blocks, library, trials) or _GENERAL_ADVICE
    return "\n".join([f"this needs about {time_span(total)} of CPU time, above all for", *lines, advice])


def _seconds(orders: Sequence[Order], blocks: Mapping[Point, int]) -> float:
    """Return the expected CPU seconds of the missing blocks, allowing for BER points that stop early."""
    return sum(order.cost * min(blocks[order.point], order.likely_blocks) for order in orders)


def _cheaper(orders: Sequence[Order], blocks: Mapping[Point, int], library: Library, trials: Trials) -> str | None:
    """Return a sentence that suggests a much faster demodulator for these orders, or None if there is none."""
    curve = orders[0].point.curve
    for other in map(parse, (_CLIPPED, *_CHEAPER) if curve.demodulator == "maxlog" else _CHEAPER):
        with suppress(MimodbError):
            other.check(setup_of(curve.link, library))
            if any(order.point.curve.needs_priors for order in orders):
                other.check_priors()
            alternatives = []
            counts = {}
            for order in orders:
                changed = replace(order.point.curve, demodulator=str(other), family=other.family, output=other.output)
                alternatives.append(replace(order, point=replace(order.point, curve=changed)))
                counts[alternatives[-1].point] = blocks[order.point]
            seconds = _seconds(priced(alternatives, counts, CostModel(library, trials, {})), counts)
            if _LEAST_SAVING * seconds < _seconds(orders, blocks):
                return (
                    f"In place of {curve.demodulator} on {link_title(curve.link)}, {other} would take about "
                    f"{time_span(seconds)}."
                )
    return None
