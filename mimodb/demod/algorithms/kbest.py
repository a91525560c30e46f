"""Breadth-first tree search with a fixed number of survivors.

Each level of the tree decides one layer, from level tx − 1 down to 0. A path's metric is its part of ‖y − Hx‖² / σ²,
plus the cost of any priors. A path's target at a level is the rotated receive value there, minus the interference of
the symbols that the path has chosen. LLRs are log P(1)/P(0).

The metric of a Gray QAM symbol is a sum over its two axes, so a level takes two steps. The first keeps the k best pairs
of a path and an in-phase amplitude, each judged with the path's best quadrature amplitude. The second adds all
quadrature amplitudes to those. That finds the same k children as scoring all M symbols would, from 2√M metrics per
path.

Each SIMD lane searches the tree of another sample. Lanes hold only floating-point numbers, so indices that differ from
lane to lane are floats too, and `take` reads an array at them.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from mimodb.demod.algorithms.lsd import Clip
from mimodb.demod.base import Demodulator, Observation, Setup
from mimodb.demod.numerics.demap import label_bits, store_llrs
from mimodb.demod.numerics.lane_qr import LaneQr, decompose_lanes, new_lane_qr, rotate_lanes
from mimodb.demod.numerics.priors import add_costs, load_prior, write_extrinsic
from mimodb.demod.numerics.selection import Selection, new_selection, select
from mimodb.demod.registry import register
from mimodb.simd import (
    LANES,
    LaneArray,
    Lanes,
    abs2,
    allocating,
    apart,
    flipped,
    floor,
    full,
    inline,
    kernel,
    load,
    minimum,
    scatter,
    scratch,
    take,
    where,
)

_MAX_ENTRIES = 1 << 20  # of the arrays with an entry for each child, or for each level, of every path


class _Search(NamedTuple):
    """The state of the search for one receive vector in each SIMD lane.

    A symbol's number is its label or, with two steps, its in-phase label times √M plus its quadrature label.
    """

    points: LaneArray  # by the symbol's number
    metrics: LaneArray  # (k,): of the survivors
    symbols: LaneArray  # (k,): the points that the survivors have chosen last
    targets: LaneArray  # (2 · k · tx,): at all lower levels, of the parents and the survivors in turn
    choices: LaneArray  # (tx · k,): for each survivor of a level, its parent times M plus its symbol's number
    halfway: LaneArray  # (k,): for each path after the first step, its parent times √M plus its in-phase label
    nodes: LaneArray  # (k,): work space for a number of each path
    costs: LaneArray  # (points per part,): the prior costs of the current step
    other_costs: LaneArray  # the same for the second of two steps
    level_prior: LaneArray  # the prior LLRs of the current level's bits
    selection: Selection


@allocating
def _new_search(tx: int, k: int, parts: np.ndarray) -> _Search:
    count, size = parts.shape
    points = scratch(size**count, np.complex128)
    for s in range(size**count):
        points[s] = parts[0, s // size] + parts[1, s % size] if count == 2 else parts[0, s]
    return _Search(
        points,
        scratch(k, np.float64),
        scratch(k, np.complex128),
        scratch(2 * k * tx, np.complex128),
        scratch(tx * k, np.float64),
        scratch(k, np.float64),
        scratch(k, np.float64),
        scratch(size, np.float64),
        scratch(size, np.float64),
        scratch(count * label_bits(parts[0]), np.float64),
        new_selection(k, size),
    )


@inline
def _set_costs(search: _Search, layer: Lanes, parts: np.ndarray, prior: LaneArray) -> None:
    """Set the prior costs of a layer's points."""
    bits, width = label_bits(parts[0]), search.level_prior.shape[0]
    for j in range(width):
        search.level_prior[j] = take(prior, j, layer * float(width))
    for part in range(len(parts)):
        costs = search.other_costs if part else search.costs
        for s in range(parts.shape[1]):
            costs[s] = 0.0
        add_costs(costs, bits, search.level_prior, part, len(parts))


@inline
def _score_symbols(search: _Search, count: int, first_target: int, gain: Lanes) -> None:
    """Compute the metrics of all children of `count` survivors, whose targets begin at `first_target`."""
    children, size = search.selection.children, search.points.shape[0]
    for i in range(count):
        for s in range(size):
            distance = abs2(search.targets[first_target + i] - search.points[s] * gain)
            children[i * size + s] = search.metrics[i] + search.costs[s] + distance


@apart
def _score_in_phase(search: _Search, count: int, first_target: int, gain: Lanes, parts: np.ndarray) -> None:
    """Compute the metric of the best child with each in-phase amplitude, for `count` survivors."""
    children, size = search.selection.children, parts.shape[1]
    for i in range(count):
        target, least = search.targets[first_target + i], full(np.inf, gain)
        for s in range(size):
            least = minimum(least, abs2(target.imag - gain * parts[1, s].imag) + search.other_costs[s])
        least += search.metrics[i]
        for s in range(size):
            children[i * size + s] = abs2(target.real - gain * parts[0, s].real) + (least + search.costs[s])


@apart
def _score_quadrature(search: _Search, count: int, first_target: int, gain: Lanes, parts: np.ndarray) -> None:
    """Compute the metrics of all children of the `count` chosen pairs of a survivor and an in-phase amplitude."""
    children, chosen, size = search.selection.children, search.selection.chosen, parts.shape[1]
    for i in range(count):
        search.halfway[i] = load(chosen, i * LANES)
        search.metrics[i] = take(children, 0, search.halfway[i])
    for i in range(count):
        target = take(search.targets, first_target, floor(search.halfway[i] * (1.0 / size))).imag
        least = full(np.inf, gain)
        for s in range(size):
            children[i * size + s] = part = abs2(target - gain * parts[1, s].imag) + search.other_costs[s]
            least = minimum(least, part)
        for s in range(size):
            children[i * size + s] = search.metrics[i] + (children[i * size + s] - least)


@inline
def _descend(search: _Search, qr: LaneQr, level: int, count: int, parts: np.ndarray) -> None:
    """Make the `count` chosen children the survivors of a level, and compute their targets at the lower levels."""
    k, size, symbols = search.metrics.shape[0], parts.shape[1], search.points.shape[0]
    children, chosen = search.selection.children, search.selection.chosen
    old, new = _targets_from(search, level + 1), _targets_from(search, level)
    for i in range(count):
        choice = load(chosen, i * LANES)
        search.metrics[i] = take(children, 0, choice)
        if len(parts) == 2:  # The second step chose among the pairs, so a pair's number is replaced by what it holds.
            pair = floor(choice * (1.0 / size))
            choice += (take(search.halfway, 0, pair) - pair) * float(size)
        search.choices[level * k + i] = choice
    for i in range(count if level else 0):
        search.nodes[i] = floor(search.choices[level * k + i] * (1.0 / symbols))
        search.symbols[i] = take(search.points, 0, search.choices[level * k + i] - search.nodes[i] * float(symbols))
    for lower in range(level):
        for i in range(count):
            target = take(search.targets, old + lower * k, search.nodes[i])
            search.targets[new + lower * k + i] = target - qr.r[lower, level] * search.symbols[i]


@inline
def _targets_from(search: _Search, level: int) -> int:
    """Return where the targets of a level's survivors begin. Their layout is (lower levels, k)."""
    return (level & 1) * (search.targets.shape[0] // 2)


@inline
def _record_leaves(search: _Search, count: int, tx: int, best: LaneArray) -> None:
    """Set best[2j + v] to the least metric of the leaves whose bit j has the value v.

    Here the bits are those of the symbols' numbers, level by level. Halving a choice again and again gives the bits of
    its symbol, and leaves the number of its parent.
    """
    k, width = search.metrics.shape[0], best.shape[0] // (2 * tx)
    for i in range(count):
        search.nodes[i] = search.choices[i]
    for level in range(tx):
        for j in range((level + 1) * width - 1, level * width - 1, -1):
            zero, one = full(np.inf, best), full(np.inf, best)
            for i in range(count):
                half = search.nodes[i] * 0.5
                search.nodes[i] = rest = floor(half)
                zero = minimum(zero, where(rest < half, np.inf, search.metrics[i]))
                one = minimum(one, where(rest < half, search.metrics[i], np.inf))
            best[2 * j], best[2 * j + 1] = zero, one
        for i in range(count if level + 1 < tx else 0):
            search.nodes[i] = take(search.choices, (level + 1) * k, search.nodes[i])


@inline
def _in_layer_order(by_level: LaneArray, qr: LaneQr, parts: np.ndarray, best: LaneArray) -> None:
    """Rearrange the result of `_record_leaves` into the order of the layers, and of the bits of their labels."""
    tx, count, bits = qr.order.shape[0], len(parts), label_bits(parts[0])
    for layer in range(tx):
        start = full(0.0, best)
        for level in range(tx):
            start = where(qr.order[level] == float(layer), 2.0 * level * count * bits, start)
        for part in range(count):
            for i in range(bits):
                for value in range(2):
                    j = (layer * bits + i) * count + part
                    best[j, value] = take(by_level, 2 * (part * bits + i) + value, start)


@kernel
def _k_best(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    points: np.ndarray,
    parts: np.ndarray,
    k: int,
    clip: float,
    priors: np.ndarray | None,
    out: np.ndarray,
) -> None:
    """Search the tree breadth first, keep `k` paths at each level, and write the max-log LLRs to `out`.

    `parts` holds the two axes of a Gray QAM, or else all points.
    """
    tx, width = h.shape[2], out.shape[2]
    qr, search, prior = new_lane_qr(h), _new_search(tx, k, parts), scratch(width, np.float64)
    rotated = scratch(tx, np.complex128)
    by_level, best = scratch(2 * width, np.float64), scratch((width, 2), np.float64)
    llrs, best_by_lane = scratch(width, np.float64), np.zeros((LANES, width, 2))
    for first in range(0, len(h), LANES):
        decompose_lanes(qr, h, noise_var, first)
        for vector in range(y.shape[1]):
            rotate_lanes(qr, y, first, vector, rotated)
            if priors is not None:
                load_prior(prior, priors, first, vector)
            for level in range(tx):
                search.targets[_targets_from(search, tx) + level * k] = rotated[level]
            search.metrics[0], count = 0.0, 1
            for level in range(tx - 1, -1, -1):
                first_target, gain = _targets_from(search, level + 1) + level * k, qr.r[level, level].real
                if priors is not None:
                    _set_costs(search, qr.order[level], parts, prior)
                for part in range(len(parts)):
                    if len(parts) == 1:
                        _score_symbols(search, count, first_target, gain)
                    elif part == 0:
                        _score_in_phase(search, count, first_target, gain, parts)
                    else:
                        _score_quadrature(search, count, first_target, gain, parts)
                    count = select(search.selection, count, parts.shape[1])
                _descend(search, qr, level, count, parts)
            _record_leaves(search, count, tx, by_level)
            _in_layer_order(by_level, qr, parts, best)
            if priors is None:
                for j in range(width):
                    llr = best[j, 0] - best[j, 1]
                    llrs[j] = where(abs(llr) < np.inf, llr, flipped(full(clip, llr), llr))
                store_llrs(llrs, out, first, vector)
                continue
            for j in range(2 * width):
                scatter(best_by_lane, (0, j // 2, j % 2), best[j // 2, j % 2])
            for n in range(first, min(first + LANES, len(h))):
                arrays = priors[n, vector], y[n, vector], h[n], noise_var[n], points, out[n, vector]
                write_extrinsic(best_by_lane[n - first], clip, *arrays)


@register
class KBest(Demodulator):
    """Max-log over the survivors of a breadth-first search that keeps `k` paths.

    The tree is that of the sorted QR. A bit without a counter-hypothesis gets ±clip (Guo and Nilsson, 2006).
    """

    name = "kbest"
    family = "List"
    limits = "k · max(points, tx) ≤ 2^20"
    takes_priors = True
    always_named = ("k",)
    k: int = Field(16, ge=1, le=65536)
    clip: Clip = 20.0

    def check(self, setup: Setup) -> None:
        max_paths = _MAX_ENTRIES // max(len(setup.constellation.points), setup.tx)
        if self.k > max_paths:
            raise self.refusal(f"keeps at most {max_paths} paths on this link; lower k")

    def cost(self, setup: Setup) -> float:
        return 3 * super().cost(setup) + self.k * setup.tx * (1e-8 + 1e-9 * setup.constellation.parts.size)

    def llrs(self, observation: Observation) -> np.ndarray:
        return self.extrinsic(observation, None)

    def extrinsic(self, observation: Observation, prior: np.ndarray | None) -> np.ndarray:
        setup, alphabet = observation.setup, observation.constellation
        # With more layers than receive antennas, the first levels are all ties, which are broken by whole labels.
        may_split = len(alphabet.points) > 4 and setup.tx <= setup.rx
        parts = alphabet.parts if may_split else alphabet.points[None]
        out = observation.empty_llrs()
        _k_best(*observation.as_double().arrays, parts, self.k, self.clip, prior, out)
        return out
