"""The tree that the sphere decoder searches: its metric, and a node's children.

A plain sphere decoder prunes badly at low SNR and not at all on a singular channel. This tree has the same
metric in another form, exact for any centre c and ridge α:

    ‖y − Hx‖² / σ² = ‖R (x − c)‖² + Σₖ penaltyₖ(xₖ) + constant,    RᴴR = HᴴH / σ² + α I,    penaltyₖ ≥ 0.

With c the least-squares solution inside the constellation's bounding box, the best leaf's metric is small at
every SNR, and so is the sphere. Priors add to the penalties.
"""

from typing import NamedTuple

import numpy as np

from mimodb.demod.numerics.qr import Qr, abs_squared, cancelled, new_qr
from mimodb.simd import LANES, allocating, first_lane, inline, least_lane, load, minimum, store

_CENTRING_SWEEPS = 4


class Tree(NamedTuple):
    qr: Qr
    penalty: np.ndarray  # (tx, points)
    children: np.ndarray  # (tx, points): metrics of the current node's children, infinite once visited
    symbols: np.ndarray  # (tx,): the current path
    centre: np.ndarray  # (tx,)
    residual: np.ndarray  # (tx,): Qᴴy − R c


@allocating
def new_tree(h: np.ndarray, points: np.ndarray) -> Tree:
    tx, size = h.shape[2], len(points)
    centre, residual = np.zeros(tx, np.complex128), np.zeros(tx, np.complex128)
    return Tree(new_qr(h), np.zeros((tx, size)), np.zeros((tx, size)), np.zeros(tx, np.int64), centre, residual)


@inline
def _slope(tree: Tree, level: int) -> tuple[complex, float]:
    """[Rᴴ residual] and [RᴴR] at a level."""
    slope, curvature = 0j, 0.0
    for i in range(level + 1):
        slope += np.conj(tree.qr.r[i, level]) * tree.residual[i]
        curvature += abs_squared(tree.qr.r[i, level])
    return slope, curvature


@inline
def recentre(tree: Tree, points: np.ndarray, ridge: float, box: complex) -> None:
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
def expand(tree: Tree, level: int, metric: float, points: np.ndarray, axes: np.ndarray) -> None:
    """`axes` holds the points' real parts, and then their imaginary parts."""
    target, gain, size = cancelled(tree.qr, level, tree.symbols, points), tree.qr.r[level, level].real, len(points)
    for s in range(size if size < LANES else 0):
        distance = (target.real - gain * points[s].real) ** 2 + (target.imag - gain * points[s].imag) ** 2
        tree.children[level, s] = metric + distance + tree.penalty[level, s]
    for s in range(0, size - LANES + 1, LANES):
        real, imaginary = target.real - gain * load(axes, s), target.imag - gain * load(axes, size + s)
        own = metric + load(tree.penalty, level * size + s)
        store(tree.children, level * size + s, own + real * real + imaginary * imaginary)


@inline
def take_best_child(children: np.ndarray, level: int) -> tuple[int, float]:
    """Schnorr-Euchner order: the unvisited child with the least metric, which is infinite if none is left."""
    symbol, metric, size = 0, np.inf, children.shape[1]
    if size < LANES:
        for s in range(size):
            if children[level, s] < metric:
                symbol, metric = s, children[level, s]
    else:
        least = load(children, level * size)
        for s in range(LANES, size, LANES):
            least = minimum(least, load(children, level * size + s))
        metric = least_lane(least)
        for s in range(0, size, LANES):
            lane = first_lane(load(children, level * size + s) == metric)
            if lane < LANES:
                symbol = s + lane
                break
    children[level, symbol] = np.inf
    return symbol, metric
