"""Tree search under the ℓ∞ norm, the largest absolute real or imaginary part of Qᴴy − Rx."""

from typing import Literal, NamedTuple

import numpy as np

from mimodb.demod.algorithms.optimum import TreeSearch
from mimodb.demod.base import Observation
from mimodb.demod.numerics.chance import scramble, seed_of
from mimodb.demod.numerics.demap import label_bits
from mimodb.demod.numerics.hypotheses import bit_of, forget, write_llrs
from mimodb.demod.numerics.qr import ANY_ROOT, Qr, abs_squared, cancelled, decompose, new_qr, rotate
from mimodb.demod.numerics.sphere import radius
from mimodb.demod.numerics.tree import take_best_child
from mimodb.demod.registry import register
from mimodb.simd import allocating, inline, kernel

_MAX_SWEPT_BITS = 8


class _Winners(NamedTuple):
    """For each value of each bit, the best leaf so far. All have the shape (R0, 2)."""

    norm: np.ndarray
    lot: np.ndarray  # its random number: the least wins a tie, which makes the choice uniform
    distance: np.ndarray  # its squared ℓ² metric


@inline
def _norm(value: complex) -> float:
    return max(abs(value.real), abs(value.imag))


@inline
def _offer(winners: _Winners, label: int, width: int, norm: float, seed: int, distance: float) -> None:
    lot = scramble(seed, label)
    for j in range(width):
        cell = j, np.uint64(bit_of(label, j, width))
        if (norm < winners.norm[cell]) | ((norm == winners.norm[cell]) & (lot < winners.lot[cell])):
            winners.norm[cell], winners.lot[cell], winners.distance[cell] = norm, lot, distance


@allocating
def _search(qr: Qr, points: np.ndarray, floor: float, seed: int, soft: bool, winners: _Winners) -> None:
    """Depth first in Schnorr-Euchner order. Only a strictly larger norm prunes, so every tie takes part."""
    tx, bits = len(qr.order), label_bits(points)
    children, symbols = np.empty((tx, len(points))), np.zeros(tx, np.int64)
    targets, distances = np.empty(tx, np.complex128), np.zeros(tx + 1)
    level, norm, least, descended = tx - 1, floor, np.inf, True
    while level < tx:
        gain = qr.r[level, level].real
        if descended:
            targets[level] = cancelled(qr, level, symbols, points)
            for s in range(len(points)):
                children[level, s] = max(norm, _norm(targets[level] - gain * points[s]))
        symbols[level], norm = take_best_child(children, level)
        distances[level] = distances[level + 1] + abs_squared(targets[level] - gain * points[symbols[level]])
        descended = False
        if norm == np.inf or norm > (
            radius(winners.norm, qr.order, symbols, 0, level + 1, bits, None, 0) if soft else least
        ):
            level += 1
        elif level == 0:
            label = 0
            for symbol in symbols:
                label = label << bits | symbol
            _offer(winners, label, tx * bits, norm, seed, distances[0])
            least = min(least, norm)
        elif not soft or norm <= radius(winners.norm, qr.order, symbols, 0, level, bits, None, 0):
            level, descended = level - 1, True


@inline
def _expand_all(qr: Qr, points: np.ndarray, floor: float, nodes: np.ndarray, rests: np.ndarray) -> None:
    """Level by level, until `nodes` has each label's norm and distance. `rests` is what is left of each row."""
    tx, parents = len(qr.order), 1
    nodes[0, 0], nodes[1, 0] = floor, 0.0
    for row in range(tx):
        rests[row, 0, 0], rests[row, 1, 0] = qr.rotated[row].real, qr.rotated[row].imag
    for level in range(tx - 1, -1, -1):
        for s in range(len(points) - 1, -1, -1):  # the last of them takes its parents' place
            first, own = np.uint64(s * parents), qr.r[level, level].real * points[s]
            for i in range(np.uint64(parents)):
                error = complex(rests[level, 0, i] - own.real, rests[level, 1, i] - own.imag)
                nodes[0, first + i] = max(nodes[0, i], _norm(error))
                nodes[1, first + i] = nodes[1, i] + abs_squared(error)
            for row in range(level):
                share = qr.r[row, level] * points[s]
                for i in range(np.uint64(parents)):
                    rests[row, 0, first + i] = rests[row, 0, i] - share.real
                    rests[row, 1, first + i] = rests[row, 1, i] - share.imag
        parents *= len(points)


@inline
def _largest_winner(norms: np.ndarray, folded: np.ndarray) -> float:
    """Among the least norms for each value of each bit."""
    half, largest = np.uint64(len(norms) // 2), 0.0
    for i in range(len(norms)):
        folded[i] = norms[i]
    while half:
        zero = one = np.inf
        for i in range(half):
            zero, one = min(zero, folded[i]), min(one, folded[half + i])
            folded[i] = min(folded[i], folded[half + i])
        half, largest = half >> np.uint64(1), max(largest, zero, one)
    return largest


@inline
def _sweep(nodes: np.ndarray, seed: int, winners: _Winners) -> None:
    """Soft output visits much of a small tree, so that it is faster to expand it all."""
    largest, width = _largest_winner(nodes[0], nodes[2]), len(winners.norm)
    for label in range(nodes.shape[1]):
        if nodes[0, label] <= largest:
            _offer(winners, label, width, nodes[0, label], seed, nodes[1, label])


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
    (_, rx, tx), cells = h.shape, (out.shape[2], 2)
    qr, winners = new_qr(h), _Winners(np.zeros(cells), np.zeros(cells, np.uint64), np.zeros(cells))
    leaves = 1 << cells[0] if soft and cells[0] <= _MAX_SWEPT_BITS else 0
    nodes, rests = np.empty((3, leaves)), np.empty((tx, 2, leaves))
    for n in range(len(h)):
        decompose(qr, h[n], noise_var[n], 0.0, False, ANY_ROOT)
        for vector in range(y.shape[1]):
            rotate(qr, y[n, vector], noise_var[n])
            floor = 0.0
            for noise_only_row in range(tx, rx if full else tx):
                floor = max(floor, _norm(qr.rotated[noise_only_row]))
            forget(winners.norm)
            if leaves:
                _expand_all(qr, points, floor, nodes, rests)
                _sweep(nodes, seed_of(y[n, vector]), winners)
            else:
                _search(qr, points, floor, seed_of(y[n, vector]), soft, winners)
            if soft:
                write_llrs(winners.distance, 1.0, out[n, vector])
                continue
            for j in range(cells[0]):
                one_wins = (winners.norm[j, 1], winners.lot[j, 1]) < (winners.norm[j, 0], winners.lot[j, 0])
                out[n, vector, j] = 1.0 if one_wins else -1.0


@register
class Linf(TreeSearch):
    """ℓ² metric difference between the two ℓ∞-nearest vectors of each bit.

    The QR is unsorted. `qr=full` adds the rx − tx rows that hold only noise, which cause many ties; ties are
    broken at random (Fertl, Jaldén and Matz, section V-D).
    """

    name = "linf"
    family = "Infinity norm"
    max_bits = 24  # at low SNR whole subtrees tie, and all of them are visited
    limits = f"R0 ≤ {max_bits}"
    qr: Literal["thin", "full"] = "thin"

    def llrs(self, seen: Observation) -> np.ndarray:
        out = seen.empty_llrs()
        _infinity_norm(*seen.as_double().arrays, self.qr == "full", self.output == "soft", out)
        return out


@register
class LinfHard(Linf):
    """The vector nearest in the ℓ∞ norm."""

    name = "linf-hard"
    output = "hard"
