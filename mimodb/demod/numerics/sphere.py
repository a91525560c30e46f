"""The sphere decoder: sorted QR, Schnorr-Euchner order and, for soft output, a single tree search.

A plain sphere decoder prunes badly at low SNR and not at all on a singular channel. This one searches the same
metric in another form, exact for any centre c and ridge α:

    ‖y − Hx‖² / σ² = ‖R (x − c)‖² + Σₖ penaltyₖ(xₖ) + constant,    RᴴR = HᴴH / σ² + α I,    penaltyₖ ≥ 0.

With c the least-squares solution inside the constellation's bounding box, the best leaf's metric is small at
every SNR, and so is the sphere. Priors add to the penalties.
"""

from typing import NamedTuple

import numpy as np

from mimodb.demod.base import Observation, Setup
from mimodb.demod.numerics.demap import label_bits
from mimodb.demod.numerics.hypotheses import bit_of, forget, offer
from mimodb.demod.numerics.priors import add_layer_costs, cost_of, prior_of, write_extrinsic
from mimodb.demod.numerics.qr import Qr, abs_squared, cancelled, decompose, new_qr, rotate
from mimodb.simd import inline, kernel

_CENTRING_SWEEPS = 4
_MAX_BLIND_BITS = 16


class _Tree(NamedTuple):
    qr: Qr
    penalty: np.ndarray  # (tx, points)
    children: np.ndarray  # (tx, points): metrics of the current node's children, infinite once visited
    symbols: np.ndarray  # (tx,): the current path
    centre: np.ndarray  # (tx,)
    residual: np.ndarray  # (tx,): Qᴴy − R c


@inline
def _new_tree(h: np.ndarray, points: np.ndarray) -> _Tree:
    tx, size = h.shape[2], len(points)
    centre, residual = np.zeros(tx, np.complex128), np.zeros(tx, np.complex128)
    return _Tree(new_qr(h), np.zeros((tx, size)), np.zeros((tx, size)), np.zeros(tx, np.int64), centre, residual)


@inline
def _slope(tree: _Tree, level: int) -> tuple[complex, float]:
    """[Rᴴ residual] and [RᴴR] at a level."""
    slope, curvature = 0j, 0.0
    for i in range(level + 1):
        slope += np.conj(tree.qr.r[i, level]) * tree.residual[i]
        curvature += abs_squared(tree.qr.r[i, level])
    return slope, curvature


@inline
def _recentre(tree: _Tree, points: np.ndarray, ridge: float, box: complex) -> None:
    """Find c by coordinate descent, then move the metric's linear part into the penalties."""
    qr, tx = tree.qr, len(tree.centre)
    for level in range(tx):
        tree.centre[level], tree.residual[level] = 0j, qr.rotated[level]
    for sweep in range(1 + _CENTRING_SWEEPS):
        for level in range(tx - 1, -1, -1):
            diagonal = qr.r[level, level].real
            slope, curvature = _slope(tree, level) if sweep else (tree.residual[level], diagonal)
            wanted = tree.centre[level] + slope * (1.0 / curvature)
            inside = complex(min(max(wanted.real, -box.real), box.real), min(max(wanted.imag, -box.imag), box.imag))
            for i in range(level + 1):
                tree.residual[i] -= qr.r[i, level] * (inside - tree.centre[level])
            tree.centre[level] = inside
    for level in range(tx):
        slope, least = _slope(tree, level)[0], np.inf
        for s in range(len(points)):
            tree.penalty[level, s] = -2 * (np.conj(slope) * points[s]).real - ridge * abs_squared(points[s])
            least = min(least, tree.penalty[level, s])
        for s in range(len(points)):
            tree.penalty[level, s] -= least
    for level in range(tx):
        qr.rotated[level] -= tree.residual[level]


@inline
def _expand(tree: _Tree, level: int, metric: float, points: np.ndarray) -> None:
    target, gain = cancelled(tree.qr, level, tree.symbols, points), tree.qr.r[level, level].real
    for s in range(len(points)):
        distance = (target.real - gain * points[s].real) ** 2 + (target.imag - gain * points[s].imag) ** 2
        tree.children[level, s] = metric + distance + tree.penalty[level, s]


@inline
def take_best_child(children: np.ndarray, level: int) -> tuple[int, float]:
    """Schnorr-Euchner order: the unvisited child with the least metric, which is infinite if none is left."""
    symbol, metric = 0, np.inf
    for s in range(children.shape[1]):
        if children[level, s] < metric:
            symbol, metric = s, children[level, s]
    children[level, symbol] = np.inf
    return symbol, metric


@inline
def radius(
    best: np.ndarray,
    order: np.ndarray,
    symbols: np.ndarray,
    decided: int,
    bits: int,
    prior: np.ndarray | None,
    paid: int,
) -> float:
    """The largest metric in `best` that a leaf could still improve if the levels from `decided` up are fixed.

    Below the level `paid`, a node's metric lacks what a bit's value will cost, so that is taken off.
    """
    largest = 0.0
    for level in range(len(order)):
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
    tree: _Tree, points: np.ndarray, prior: np.ndarray | None, best: np.ndarray, metrics: np.ndarray, paths: np.ndarray
) -> None:
    """Depth first. Fills the list (`metrics`, `paths`) or, if it has no room at all, `best`."""
    order, symbols, bits, listing = tree.qr.order, tree.symbols, label_bits(points), len(metrics) > 0
    level = len(order) - 1
    _expand(tree, level, 0.0, points)
    while level < len(order):
        symbols[level], metric = take_best_child(tree.children, level)
        if not metric < (metrics[0] if listing else radius(best, order, symbols, level + 1, bits, prior, level)):
            level += 1
        elif level == 0 and listing:
            _keep(metrics, paths, metric, symbols)
        elif level == 0:
            offer_path(best, order, symbols, bits, metric)
            _offer_siblings(tree.children, bits, best, order[0] * bits)
            level += 1
        elif listing or metric < radius(best, order, symbols, level, bits, prior, level):
            level -= 1
            _expand(tree, level, metric, points)


@kernel
def _decode(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    points: np.ndarray,
    ridges: np.ndarray,
    box: complex,
    size: int,
    clip: float,
    priors: np.ndarray | None,
    out: np.ndarray,
) -> None:
    tree, best, bits = _new_tree(h, points), np.zeros((out.shape[2], 2)), label_bits(points)
    metrics, paths = np.zeros(size), np.zeros((size, h.shape[2]), np.int64)
    for n in range(len(h)):
        decompose(tree.qr, h[n], noise_var[n], ridges[n], True)
        for vector in range(y.shape[1]):
            rotate(tree.qr, y[n, vector], noise_var[n])
            _recentre(tree, points, ridges[n], box)
            prior = prior_of(priors, n, vector)
            for level in range(h.shape[2]):
                add_layer_costs(tree.penalty[level], tree.qr.order[level], bits, prior)
            forget(best)
            metrics.fill(np.inf)
            _search(tree, points, prior, best, metrics, paths)
            for entry in range(size):
                offer_path(best, tree.qr.order, paths[entry], bits, metrics[entry])
            write_extrinsic(best, clip, prior, y[n, vector], h[n], noise_var[n], points, out[n, vector])


def searched_llrs(seen: Observation, size: int = 0, clip: float = 1.0, prior: np.ndarray | None = None) -> np.ndarray:
    """Max-log LLRs over the `size` best candidates or, by default, over all. Shape (n, vectors, R0)."""
    points, out = seen.constellation.points, seen.empty_llrs()
    energies = np.abs(points) ** 2
    gains = (np.abs(seen.h) ** 2).sum(axis=1).mean(axis=1) / seen.noise_var
    # The MMSE ridge, weakened where the energies differ: they make it a penalty of its own.
    ridges = np.minimum(1 / energies.mean(), gains) * max(energies.min() / energies.max(), 1e-3) + 1e-100
    box = complex(np.abs(points.real).max(), np.abs(points.imag).max())
    _decode(*seen.as_double().arrays, ridges, box, min(size, 2**seen.setup.bits), clip, prior, out)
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
