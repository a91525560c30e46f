"""The sphere decoder: sorted QR, Schnorr-Euchner order and, for soft output, a single tree search."""

import numpy as np

from mimodb.demod.base import Observation, Setup, mean_gains
from mimodb.demod.numerics.demap import label_bits
from mimodb.demod.numerics.hypotheses import bit_of, forget, offer
from mimodb.demod.numerics.priors import add_layer_costs, cost_of, prior_of, write_extrinsic
from mimodb.demod.numerics.qr import ANY_ROOT, decompose, rotate
from mimodb.demod.numerics.tree import Tree, expand, new_tree, recentre, take_best_child
from mimodb.simd import LANES, inline, kernel

_MAX_BLIND_BITS = 16


@inline
def _keep(metrics: np.ndarray, paths: np.ndarray, metric: float, symbols: np.ndarray) -> None:
    """Replace the worst entry of a max-heap of leaves."""
    slot = 0
    while True:
        child = 2 * slot + 1
        if child + 1 < len(metrics) and metrics[child + 1] > metrics[child]:
            child += 1
        if child >= len(metrics) or metrics[child] <= metric:
            break
        metrics[slot] = metrics[child]
        for level in range(len(symbols)):
            paths[slot, level] = paths[child, level]
        slot = child
    metrics[slot] = metric
    for level in range(len(symbols)):
        paths[slot, level] = symbols[level]


@inline
def offer_path(best: np.ndarray, order: np.ndarray, symbols: np.ndarray, bits: int, metric: float) -> None:
    for level in range(len(order)):
        offer(best, order[level], symbols[level], bits, metric)


@inline
def radius(
    best: np.ndarray,
    order: np.ndarray,
    symbols: np.ndarray,
    lowest: int,
    decided: int,
    bits: int,
    prior: np.ndarray | None,
    paid: int,
) -> float:
    """The largest metric in `best` that a leaf could still improve if the levels from `decided` up are fixed.

    Only the bits of the levels from `lowest` up count.
    Below the level `paid`, a node's metric lacks what a bit's value will cost, so that is taken off.
    """
    largest = 0.0
    for level in range(lowest, len(order)):
        for i in range(bits):
            j = order[level] * bits + i
            if prior is not None and level < paid:
                largest = max(largest, best[j, 0] - cost_of(prior, j, 0), best[j, 1] - cost_of(prior, j, 1))
            elif level < decided:
                largest = max(largest, best[j, 0], best[j, 1])
            else:
                largest = max(largest, best[j, bit_of(symbols[level], i, bits)])
    return largest


@inline
def _offer_siblings(children: np.ndarray, bits: int, best: np.ndarray, offset: int) -> None:
    """The best leaf's siblings matter only to the bits of their own layer; folding by halves settles those."""
    for bit in range(bits):
        half, zero, one = 1 << (bits - 1 - bit), best[offset + bit, 0], best[offset + bit, 1]
        for s in range(half):
            zero, one = min(zero, children[0, s]), min(one, children[0, half + s])
            children[0, s] = min(children[0, s], children[0, half + s])
        best[offset + bit, 0], best[offset + bit, 1] = zero, one


@inline
def _search(
    tree: Tree,
    points: np.ndarray,
    axes: np.ndarray,
    prior: np.ndarray | None,
    lowest: int,
    best: np.ndarray,
    metrics: np.ndarray,
    paths: np.ndarray,
) -> None:
    """Depth first. Fills the list (`metrics`, `paths`) or, if it has no room at all, `best` from the level `lowest`."""
    order, symbols, bits, is_listing = tree.qr.order, tree.symbols, label_bits(points), len(metrics) > 0
    level, metric, is_new, bound = len(order) - 1, 0.0, True, np.inf
    while level < len(order):
        if is_new:
            expand(tree, level, metric, points, axes)
        symbols[level], metric = take_best_child(tree.children, level)
        is_new, is_open = False, not is_listing and level >= lowest
        if not metric < (radius(best, order, symbols, lowest, level + 1, bits, prior, level) if is_open else bound):
            level += 1
        elif level > 0:
            if is_open:
                bound = radius(best, order, symbols, lowest, level, bits, prior, level)
            is_new = metric < bound
            level -= is_new
        elif is_listing:
            _keep(metrics, paths, metric, symbols)
            bound = metrics[0]
        else:
            for own in range(lowest, len(order)):
                offer(best, order[own], symbols[own], bits, metric)
            if is_open:
                _offer_siblings(tree.children, bits, best, order[0] * bits)
            level, bound = level + 1, metric


@kernel
def _decode(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    points: np.ndarray,
    axes: np.ndarray,
    ridges: np.ndarray,
    box: complex,
    size: int,
    clip: float,
    priors: np.ndarray | None,
    out: np.ndarray,
) -> None:
    tree, bits, tx = new_tree(h, points), label_bits(points), h.shape[2]
    best, metrics, paths = np.zeros((y.shape[1], tx * bits, 2)), np.zeros(size), np.zeros((size, tx), np.int64)
    by_root = size == 0 and len(points) >= LANES
    for n in range(len(h)):
        for vector in range(y.shape[1]):
            forget(best[vector])
        for root in range(tx if by_root else 1):
            decompose(tree.qr, h[n], noise_var[n], ridges[n], True, root if by_root else ANY_ROOT)
            for vector in range(y.shape[1]):
                rotate(tree.qr, y[n, vector], noise_var[n])
                recentre(tree, points, ridges[n], box)
                prior = prior_of(priors, n, vector)
                for level in range(tx):
                    add_layer_costs(tree.penalty[level], tree.qr.order[level], bits, prior)
                for entry in range(size):
                    metrics[entry] = np.inf
                _search(tree, points, axes, prior, tx - 1 if by_root else 0, best[vector], metrics, paths)
                for entry in range(size):
                    offer_path(best[vector], tree.qr.order, paths[entry], bits, metrics[entry])
        for vector in range(y.shape[1]):
            prior = prior_of(priors, n, vector)
            write_extrinsic(best[vector], clip, prior, y[n, vector], h[n], noise_var[n], points, out[n, vector])


def searched_llrs(seen: Observation, size: int = 0, clip: float = 1.0, prior: np.ndarray | None = None) -> np.ndarray:
    """Max-log LLRs over the `size` best candidates or, by default, over all. Shape (n, vectors, R0)."""
    points, out = seen.constellation.points, seen.empty_llrs()
    energies = np.abs(points) ** 2
    # The MMSE ridge, weakened where the energies differ: they make it a penalty of its own.
    gains = mean_gains(seen.h, seen.noise_var)
    ridges = np.minimum(1 / energies.mean(), gains) * max(energies.min() / energies.max(), 1e-3) + 1e-100
    box, axes = complex(np.abs(points.real).max(), np.abs(points.imag).max()), np.append(points.real, points.imag)
    _decode(*seen.as_double().arrays, axes, ridges, box, min(size, 2**seen.setup.bits), clip, prior, out)
    return out


def search_obstacle(setup: Setup, max_bits: int) -> str | None:
    """Why a tree search would not finish, if it would not."""
    if setup.bits > max_bits:
        return f"searches at most 2^{max_bits} candidates, got 2^{setup.bits}; use kbest, ep or mmse"
    blind_bits = (setup.tx - setup.rx) * setup.constellation.bits_per_symbol
    if blind_bits > _MAX_BLIND_BITS:
        return (
            f"must try every symbol of the layers beyond rx, at most 2^{_MAX_BLIND_BITS} in all, "
            f"got 2^{blind_bits}; add receive antennas, or use ep or mmse"
        )
    return None
