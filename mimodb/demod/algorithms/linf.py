"""Tree search under the ℓ∞ norm, the largest absolute real or imaginary part of Qᴴy − Rx, where H = QR.

y and H are divided by σ first. Each level of the tree is a row of R and decides one layer, from level tx − 1 down to 0,
so a leaf is a candidate vector x. A leaf's label is the integer that its bits spell, and R0 is the number of bits.
"""

from typing import Literal, NamedTuple

import numpy as np

from mimodb.demod.algorithms.optimum import TreeSearch
from mimodb.demod.base import Observation
from mimodb.demod.numerics.demap import label_bits
from mimodb.demod.numerics.hashing import mix_hash, seed_of
from mimodb.demod.numerics.hypotheses import bit_of, reset_best, write_llrs
from mimodb.demod.numerics.qr import ANY_ROOT, Qr, abs_squared, cancelled, decompose, new_qr, rotate
from mimodb.demod.numerics.sphere import radius
from mimodb.demod.numerics.tree import take_least
from mimodb.demod.registry import register
from mimodb.simd import allocating, inline, kernel

_MAX_EXPANDED_BITS = 8  # Up to this many bits per vector, soft output expands the whole tree instead of searching.


class _BestLeaves(NamedTuple):
    """The best leaf so far for each value of each bit. All arrays have the shape (bits per vector, 2)."""

    norm: np.ndarray  # the ℓ∞ norm
    tie_breaker: np.ndarray  # a random number; the least one wins a tie, which makes the choice uniform
    distance: np.ndarray  # the squared ℓ² norm


@inline
def _norm(value: complex) -> float:
    return max(abs(value.real), abs(value.imag))


@inline
def _record_leaf(best: _BestLeaves, label: int, width: int, norm: float, seed: int, distance: float) -> None:
    """Record a leaf in `best` for each of its bits where it has a smaller ℓ∞ norm or wins the tie."""
    tie_breaker = mix_hash(seed, label)
    for j in range(width):
        cell = j, np.uint64(bit_of(label, j, width))
        if (norm < best.norm[cell]) | ((norm == best.norm[cell]) & (tie_breaker < best.tie_breaker[cell])):
            best.norm[cell] = norm
            best.tie_breaker[cell] = tie_breaker
            best.distance[cell] = distance


@allocating
def _search(qr: Qr, points: np.ndarray, min_norm: float, seed: int, soft: bool, best: _BestLeaves) -> None:
    """Search the tree depth first in Schnorr-Euchner order, and record its leaves in `best`.

    A node is pruned if its norm exceeds that of the best leaf or, if `soft`, the `radius`, which is the largest norm in
    `best` that its leaves could still replace. An equal norm does not prune, so every tie takes part. `min_norm` is the
    norm at the root.
    """
    tx = len(qr.order)
    bits = label_bits(points)
    children = np.empty((tx, len(points)))
    symbols = np.zeros(tx, np.int64)
    targets = np.empty(tx, np.complex128)
    distances = np.zeros(tx + 1)
    level = tx - 1
    norm = min_norm
    least = np.inf
    descended = True
    while level < tx:
        gain = qr.r[level, level].real
        if descended:
            targets[level] = cancelled(qr, level, symbols, points)
            for s in range(len(points)):
                children[level, s] = max(norm, _norm(targets[level] - gain * points[s]))
        symbols[level], norm = take_least(children, level)
        distances[level] = distances[level + 1] + abs_squared(targets[level] - gain * points[symbols[level]])
        descended = False
        if norm == np.inf or norm > (
            radius(best.norm, qr.order, symbols, 0, level + 1, bits, None, 0) if soft else least
        ):
            level += 1
        elif level == 0:
            label = 0
            for symbol in symbols:
                label = label << bits | symbol
            _record_leaf(best, label, tx * bits, norm, seed, distances[0])
            least = min(least, norm)
        elif not soft or norm <= radius(best.norm, qr.order, symbols, 0, level, bits, None, 0):
            level = level - 1
            descended = True


@inline
def _expand_all(qr: Qr, points: np.ndarray, min_norm: float, nodes: np.ndarray, residuals: np.ndarray) -> None:
    """Expand the whole tree, until nodes[0] holds each leaf's ℓ∞ norm and nodes[1] its squared ℓ² norm.

    `residuals`, shape (tx, 2, leaves), holds the real and imaginary part of each row of Qᴴy − Rx for each node.
    """
    tx = len(qr.order)
    parents = 1
    nodes[0, 0], nodes[1, 0] = min_norm, 0.0
    for row in range(tx):
        residuals[row, 0, 0], residuals[row, 1, 0] = qr.rotated[row].real, qr.rotated[row].imag
    for level in range(tx - 1, -1, -1):
        for s in range(len(points) - 1, -1, -1):  # Symbol 0 comes last, since its nodes overwrite the parents.
            first = np.uint64(s * parents)
            signal = qr.r[level, level].real * points[s]
            for i in range(np.uint64(parents)):
                error = complex(residuals[level, 0, i] - signal.real, residuals[level, 1, i] - signal.imag)
                nodes[0, first + i] = max(nodes[0, i], _norm(error))
                nodes[1, first + i] = nodes[1, i] + abs_squared(error)
            for row in range(level):
                interference = qr.r[row, level] * points[s]
                for i in range(np.uint64(parents)):
                    residuals[row, 0, first + i] = residuals[row, 0, i] - interference.real
                    residuals[row, 1, first + i] = residuals[row, 1, i] - interference.imag
        parents *= len(points)


@inline
def _largest_minimum(norms: np.ndarray, folded: np.ndarray) -> float:
    """Return the largest, over each value of each bit, of the least norm with that value. `folded` is work space."""
    half = np.uint64(len(norms) // 2)
    largest = 0.0
    for i in range(len(norms)):
        folded[i] = norms[i]
    while half:
        zero = one = np.inf
        for i in range(half):
            zero, one = min(zero, folded[i]), min(one, folded[half + i])
            folded[i] = min(folded[i], folded[half + i])
        half = half >> np.uint64(1)
        largest = max(largest, zero, one)
    return largest


@inline
def _record_all_leaves(nodes: np.ndarray, seed: int, best: _BestLeaves) -> None:
    """Record in `best` those leaves of a fully expanded tree that can be the best for some value of a bit.

    `nodes` has a column for each leaf. Its rows are the ℓ∞ norms, the squared ℓ² norms and work space.
    For soft output, a search visits much of a small tree, so expanding all of it is faster.
    """
    largest = _largest_minimum(nodes[0], nodes[2])
    width = len(best.norm)
    for label in range(nodes.shape[1]):
        if nodes[0, label] <= largest:
            _record_leaf(best, label, width, nodes[0, label], seed, nodes[1, label])


@kernel
def _infinity_norm(
    y: np.ndarray,
    h: np.ndarray,
    noise_var: np.ndarray,
    points: np.ndarray,
    full: bool,
    soft: bool,
    out: np.ndarray,
) -> None:
    """Write LLRs log P(1)/P(0) to `out` if `soft`, and hard decisions ±1 otherwise.

    With `full`, the norm includes the last rx − tx rows of Qᴴy, which hold only noise.
    """
    _, rx, tx = h.shape
    cells = out.shape[2], 2
    qr = new_qr(h)
    best = _BestLeaves(np.zeros(cells), np.zeros(cells, np.uint64), np.zeros(cells))
    leaves = 1 << cells[0] if soft and cells[0] <= _MAX_EXPANDED_BITS else 0
    nodes = np.empty((3, leaves))  # each leaf's ℓ∞ norm, its squared ℓ² norm, and a row of work space
    residuals = np.empty((tx, 2, leaves))
    for n in range(len(h)):
        decompose(qr, h[n], noise_var[n], 0.0, False, ANY_ROOT)
        for vector in range(y.shape[1]):
            rotate(qr, y[n, vector], noise_var[n])
            min_norm = 0.0
            for noise_only_row in range(tx, rx if full else tx):
                min_norm = max(min_norm, _norm(qr.rotated[noise_only_row]))
            reset_best(best.norm)
            if leaves:
                _expand_all(qr, points, min_norm, nodes, residuals)
                _record_all_leaves(nodes, seed_of(y[n, vector]), best)
            else:
                _search(qr, points, min_norm, seed_of(y[n, vector]), soft, best)
            if soft:
                write_llrs(best.distance, 1.0, out[n, vector])
                continue
            for j in range(cells[0]):
                one_wins = (best.norm[j, 1], best.tie_breaker[j, 1]) < (best.norm[j, 0], best.tie_breaker[j, 0])
                out[n, vector, j] = 1.0 if one_wins else -1.0


@register
class Linf(TreeSearch):
    """ℓ² metric difference between the two ℓ∞-nearest vectors of each bit.

    For each bit, x⁰ is the vector of least ℓ∞ norm among those in which the bit is 0, and x¹ is that among those in
    which it is 1. The LLR is (‖y − Hx⁰‖² − ‖y − Hx¹‖²) / σ².

    The QR is unsorted. `qr=full` adds the rx − tx rows that hold only noise, which cause many ties; ties are
    broken at random (Fertl, Jaldén and Matz, section V-D).
    """

    name = "linf"
    family = "Infinity norm"
    max_bits = 24  # At low SNR, whole subtrees tie, and all of them are visited.
    limits = f"R0 ≤ {max_bits}"
    qr: Literal["thin", "full"] = "thin"

    def llrs(self, observation: Observation) -> np.ndarray:
        out = observation.empty_llrs()
        _infinity_norm(*observation.as_double().arrays, self.qr == "full", self.output == "soft", out)
        return out


@register
class LinfHard(Linf):
    """The vector nearest in the ℓ∞ norm."""

    name = "linf-hard"
    output = "hard"
