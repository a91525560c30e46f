"""The metric of the tree that the sphere decoder searches, and the expansion of the tree's nodes.

A plain sphere decoder prunes badly at low SNR and not at all on a singular channel. This tree has the same
metric in another form, exact for any centre c and ridge α:

    ‖y − Hx‖² / σ² = ‖R (x − c)‖² + Σₖ penaltyₖ(xₖ) + constant,    RᴴR = HᴴH / σ² + α I,    penaltyₖ ≥ 0.

With c the least-squares solution inside the constellation's bounding box, the best leaf's metric is small at
every SNR, and so is the sphere. Priors add to the penalties.

Each level of the tree is a row of R and decides one layer, from the root at level tx − 1 down to the leaves at level 0.
A node's children are visited in the order of their metrics. For a large Gray QAM, a child's metric is the sum of an
in-phase and a quadrature term, so the children are merged from those two lists instead of all being computed.
"""

from typing import NamedTuple

import numpy as np

from mimodb.demod.numerics.qr import Qr, abs_squared, cancelled, new_qr
from mimodb.phy.constellation import Constellation
from mimodb.simd import LANES, abs2, allocating, first_lane, full, inline, lane_bits, least_lane, load, minimum, store

_CENTRING_SWEEPS = 4  # A few are enough, since the centre affects only the speed of the search.


class Alphabet(NamedTuple):
    """A constellation as the search needs it. `width` is the number of points in a part, padded to LANES for two."""

    points: np.ndarray
    parts: np.ndarray  # the two axes of a large Gray QAM, or else all points
    axes: np.ndarray  # (2 · width,): the real coordinates of the first part, then the imaginary ones of the last
    labels: np.ndarray  # with two parts, labels[a, b] is that of the point parts[0, a] + parts[1, b]
    box: complex  # the upper right corner of the bounding box

    @classmethod
    def of(cls, constellation: Constellation, tx: int) -> "Alphabet":
        """Return the alphabet for `tx` layers. One layer needs the metrics of all its points, so it is one part."""
        points = constellation.points
        parts = constellation.parts if len(points) > LANES and tx > 1 else points[None]
        axes = np.stack([parts[0].real, parts[-1].imag])
        labels = np.zeros((0, 0), np.int64)
        if len(parts) == 2:
            labels = np.abs((parts[0][:, None] + parts[1])[..., None] - points).argmin(axis=2)
            axes = np.pad(axes, [(0, 0), (0, -parts.shape[1] % LANES)])
        return cls(points, parts, axes.ravel(), labels, complex(np.abs(points.real).max(), np.abs(points.imag).max()))


class _Merge(NamedTuple):
    """The state of merging the current node's children at each level. All arrays have a row for each level."""

    in_phase: np.ndarray  # the node's metric plus each in-phase term
    quadrature: np.ndarray  # the quadrature terms, infinite once they have moved to `sorted_terms`
    sorted_terms: np.ndarray  # the least quadrature terms in ascending order, as far as they were needed
    sorted_labels: np.ndarray
    sorted_count: np.ndarray
    ranks: np.ndarray  # for each in-phase term, how many of its children have been visited


class Tree(NamedTuple):
    """The state of the tree search for one receive vector."""

    qr: Qr
    penalty: np.ndarray  # (tx, parts, width)
    # (tx, width): the metrics of the current node's children, infinite once visited. With two parts, they are those of
    # the best unvisited child of each in-phase term.
    children: np.ndarray
    merge: _Merge
    symbols: np.ndarray  # (tx,): the current path
    centre: np.ndarray  # (tx,)
    residual: np.ndarray  # (tx,): Qᴴy − R c


@allocating
def new_tree(h: np.ndarray, alphabet: Alphabet) -> Tree:
    tx, width = h.shape[2], len(alphabet.axes) // 2
    merge = _Merge(
        np.zeros((tx, width)),
        np.zeros((tx, width)),
        np.zeros((tx, width + 1)),
        np.zeros((tx, width + 1), np.int64),
        np.zeros(tx, np.int64),
        np.zeros((tx, width), np.float32),
    )
    penalty = np.full((tx, len(alphabet.parts), width), np.inf)
    centre = np.zeros(tx, np.complex128)
    residual = np.zeros(tx, np.complex128)
    return Tree(new_qr(h), penalty, np.zeros((tx, width)), merge, np.zeros(tx, np.int64), centre, residual)


@inline
def _slope(tree: Tree, level: int) -> tuple[complex, float]:
    """Return [Rᴴ residual]ₖ and [RᴴR]ₖₖ for k = `level`."""
    slope, curvature = 0j, 0.0
    for i in range(level + 1):
        slope += np.conj(tree.qr.r[i, level]) * tree.residual[i]
        curvature += abs_squared(tree.qr.r[i, level])
    return slope, curvature


@inline
def recentre(tree: Tree, alphabet: Alphabet, ridge: float) -> None:
    """Find the centre c by coordinate descent, move the metric's linear part into the penalties, and set Qᴴy = R c."""
    qr, box = tree.qr, alphabet.box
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
        for part, points in enumerate(alphabet.parts):
            penalty = tree.penalty[level, part]
            least = np.inf
            for s in range(len(points)):
                penalty[s] = -2 * (np.conj(slope) * points[s]).real - ridge * abs_squared(points[s])
                least = min(least, penalty[s])
            for s in range(len(points)):
                penalty[s] -= least
    for level in range(tx):
        qr.rotated[level] -= tree.residual[level]


@inline
def _start_merge(tree: Tree, level: int, metric: float, target: complex, axes: np.ndarray, bound: float) -> bool:
    """Compute the two lists of terms for a node's children, and return whether any child is below `bound`."""
    merge, gain, size = tree.merge, tree.qr.r[level, level].real, len(axes) // 2
    least_in_phase, least_quadrature = full(np.inf, axes), full(np.inf, axes)
    for s in range(0, size, LANES):
        start, penalty_start = level * size + s, 2 * level * size + s
        in_phase = abs2(target.real - gain * load(axes, s)) + (metric + load(tree.penalty, penalty_start))
        quadrature = abs2(target.imag - gain * load(axes, size + s)) + load(tree.penalty, penalty_start + size)
        least_in_phase, least_quadrature = minimum(least_in_phase, in_phase), minimum(least_quadrature, quadrature)
        store(merge.in_phase, start, in_phase)
        store(merge.quadrature, start, quadrature)
    if not lane_bits(least_in_phase + least_lane(least_quadrature) < bound):
        return False
    merge.sorted_labels[level, 0], least = take_least(merge.quadrature, level)
    merge.sorted_terms[level, 0], merge.sorted_count[level] = least, 1
    for start in range(level * size, (level + 1) * size, LANES):
        store(tree.children, start, load(merge.in_phase, start) + least)
        store(merge.ranks, start, full(0.0, merge.ranks))
    return True


@inline
def expand(tree: Tree, level: int, metric: float, alphabet: Alphabet, bound: float) -> bool:
    """Prepare the children at `level` of the current node, whose metric is `metric`.

    The result is false if it has turned out already that no child is below `bound`.
    """
    points, axes = alphabet.points, alphabet.axes
    target = cancelled(tree.qr, level, tree.symbols, points)
    if len(alphabet.parts) == 2:
        return _start_merge(tree, level, metric, target, axes, bound)
    gain = tree.qr.r[level, level].real
    size = len(points)
    # Only one of these loops runs: the first for fewer points than SIMD lanes, and otherwise the second.
    for s in range(size if size < LANES else 0):
        distance = (target.real - gain * points[s].real) ** 2 + (target.imag - gain * points[s].imag) ** 2
        tree.children[level, s] = metric + distance + tree.penalty[level, 0, s]
    for s in range(0, size - LANES + 1, LANES):
        real, imaginary = target.real - gain * load(axes, s), target.imag - gain * load(axes, size + s)
        base = metric + load(tree.penalty, level * size + s)
        store(tree.children, level * size + s, base + real * real + imaginary * imaginary)
    return True


@inline
def take_best_child(tree: Tree, level: int, alphabet: Alphabet, bound: float) -> tuple[int, float]:
    """Return the label and metric of the best unvisited child (Schnorr-Euchner order), and mark it as visited.

    The metric is infinite if no child is left. After a child that is not below `bound`, no other may be taken.
    """
    symbol, metric = take_least(tree.children, level)
    if len(alphabet.parts) == 1 or not metric < bound:
        return symbol, metric
    merge = tree.merge
    rank = int(merge.ranks[level, symbol]) + 1
    merge.ranks[level, symbol] = rank
    if rank == merge.sorted_count[level]:
        merge.sorted_labels[level, rank], merge.sorted_terms[level, rank] = take_least(merge.quadrature, level)
        merge.sorted_count[level] += 1
    tree.children[level, symbol] = merge.in_phase[level, symbol] + merge.sorted_terms[level, rank]
    return alphabet.labels[symbol, merge.sorted_labels[level, rank - 1]], metric


@inline
def take_least(children: np.ndarray, level: int) -> tuple[int, float]:
    """Return the index and the value of the least entry of a row, and replace that entry with infinity."""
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
