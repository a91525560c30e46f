"""The metric of the tree that the sphere decoder searches, and the expansion of the tree's nodes.

A plain sphere decoder prunes badly at low SNR and not at all on a singular channel. This tree has the same
metric in another form, exact for any centre c and ridge α:

    ‖y − Hx‖² / σ² = ‖R (x − c)‖² + Σₖ penaltyₖ(xₖ) + constant,    RᴴR = HᴴH / σ² + α I,    penaltyₖ ≥ 0.

With c the least-squares solution inside the constellation's bounding box, the best leaf's metric is small at
every SNR, and so is the sphere. Priors add to the penalties.

Each level of the tree is a row of R and decides one layer, from the root at level tx − 1 down to the leaves at level 0.
"""

from typing import NamedTuple

import numpy as np

from mimodb.demod.numerics.qr import Qr, abs_squared, cancelled, new_qr
from mimodb.simd import LANES, allocating, first_lane, inline, least_lane, load, minimum, store

_CENTRING_SWEEPS = 4  # A few are enough, since the centre affects only the speed of the search.


class Tree(NamedTuple):
    """The state of the tree search for one receive vector."""

    qr: Qr
    penalty: np.ndarray  # (tx, points)
    children: np.ndarray  # (tx, points): metrics of the current node's children, infinite once visited
    symbols: np.ndarray  # (tx,): the current path
    centre: np.ndarray  # (tx,)
    residual: np.ndarray  # (tx,): Qᴴy − R c


@allocating
def new_tree(h: np.ndarray, points: np.ndarray) -> Tree:
    tx = h.shape[2]
    size = len(points)
    centre = np.zeros(tx, np.complex128)
    residual = np.zeros(tx, np.complex128)
    return Tree(new_qr(h), np.zeros((tx, size)), np.zeros((tx, size)), np.zeros(tx, np.int64), centre, residual)


@inline
def _slope(tree: Tree, level: int) -> tuple[complex, float]:
    """Return [Rᴴ residual]ₖ and [RᴴR]ₖₖ for k = `level`."""
    slope, curvature = 0j, 0.0
    for i in range(level + 1):
        slope += np.conj(tree.qr.r[i, level]) * tree.residual[i]
        curvature += abs_squared(tree.qr.r[i, level])
    return slope, curvature


@inline
def recentre(tree: Tree, points: np.ndarray, ridge: float, box: complex) -> None:
    """Find the centre c by coordinate descent, then move the metric's linear part into the penalties.

    `box` is the upper right corner of the constellation's bounding box.
    """
    qr = tree.qr
    tx = len(tree.centre)
    for level in range(tx):
        tree.centre[level] = 0j
        tree.residual[level] = qr.rotated[level]
    # The first sweep is a clipped back substitution, from which the coordinate descent starts.
    for sweep in range(1 + _CENTRING_SWEEPS):
        for level in range(tx - 1, -1, -1):
            diagonal = qr.r[level, level].real
            slope, curvature = _slope(tree, level) if sweep else (tree.residual[level], diagonal)
            unclipped = tree.centre[level] + slope * (1.0 / curvature)
            clipped = complex(
                min(max(unclipped.real, -box.real), box.real), min(max(unclipped.imag, -box.imag), box.imag)
            )
            for i in range(level + 1):
                tree.residual[i] -= qr.r[i, level] * (clipped - tree.centre[level])
            tree.centre[level] = clipped
    for level in range(tx):
        slope = _slope(tree, level)[0]
        least = np.inf
        for s in range(len(points)):
            tree.penalty[level, s] = -2 * (np.conj(slope) * points[s]).real - ridge * abs_squared(points[s])
            least = min(least, tree.penalty[level, s])
        for s in range(len(points)):
            tree.penalty[level, s] -= least
    for level in range(tx):
        qr.rotated[level] -= tree.residual[level]


@inline
def expand(tree: Tree, level: int, metric: float, points: np.ndarray, axes: np.ndarray) -> None:
    """Compute the metrics of the children at `level` of the current node, whose metric is `metric`.

    `axes` holds the real parts of the points, followed by their imaginary parts.
    """
    target = cancelled(tree.qr, level, tree.symbols, points)
    gain = tree.qr.r[level, level].real
    size = len(points)
    # Only one of these loops runs: the first for fewer points than SIMD lanes, and otherwise the second.
    for s in range(size if size < LANES else 0):
        distance = (target.real - gain * points[s].real) ** 2 + (target.imag - gain * points[s].imag) ** 2
        tree.children[level, s] = metric + distance + tree.penalty[level, s]
    for s in range(0, size - LANES + 1, LANES):
        real, imaginary = target.real - gain * load(axes, s), target.imag - gain * load(axes, size + s)
        base = metric + load(tree.penalty, level * size + s)
        store(tree.children, level * size + s, base + real * real + imaginary * imaginary)


@inline
def take_best_child(children: np.ndarray, level: int) -> tuple[int, float]:
    """Return the label and metric of the best unvisited child (Schnorr-Euchner order), and mark it as visited.

    The metric is infinite if no child is left.
    """
    symbol = 0
    metric = np.inf
    size = children.shape[1]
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
