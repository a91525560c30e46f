"""The Householder QR decomposition of one channel, for the demodulators that search a tree.

Level k of the tree is row k of R, and decides the symbol of one layer (transmit antenna). A search starts at the last
level, the root, and ends at level 0. `ridge` is an MMSE regularisation, or 0 for none.
"""

from typing import NamedTuple

import numpy as np

from mimodb.simd import allocating, inline

ANY_ROOT = -1


class Qr(NamedTuple):
    """The decomposition Q R of [H / σ; √ridge · I] with its columns in `order`. The diagonal of R is real."""

    r: np.ndarray  # (tx, tx)
    order: np.ndarray  # the layer at each level of the tree; the last level is searched first
    rotated: np.ndarray  # (rx + tx,): Qᴴ [y / σ; 0], which `rotate` sets
    reflectors: np.ndarray  # (tx, rx + tx): row k, from index k on, is a Householder vector with ‖v‖² = 2, or zero
    phases: np.ndarray  # (tx,): the factors of unit magnitude that make the diagonal of R real


@inline
def abs_squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@allocating
def new_qr(h: np.ndarray) -> Qr:
    """Allocate a decomposition for one of the channels `h`, which has the shape (channels, rx, tx)."""
    _, rx, tx = h.shape
    return Qr(
        np.zeros((tx, tx), np.complex128),
        np.zeros(tx, np.int64),
        np.zeros(rx + tx, np.complex128),
        np.zeros((tx, rx + tx), np.complex128),
        np.zeros(tx, np.complex128),
    )


@inline
def _remaining_energy(columns: np.ndarray, column: int, start: int) -> float:
    """Return the squared norm of one column's entries from the index `start` on."""
    energy = 0.0
    for i in range(start, columns.shape[1]):
        energy += abs_squared(columns[column, i])
    return energy


@inline
def _reflect(qr: Qr, level: int, vector: np.ndarray) -> None:
    """Apply one level's Householder reflection and phase to `vector`, in place."""
    overlap = 0j
    for i in range(level, len(vector)):
        overlap += np.conj(qr.reflectors[level, i]) * vector[i]
    for i in range(level, len(vector)):
        vector[i] -= overlap * qr.reflectors[level, i]
    vector[level] *= qr.phases[level]


@inline
def _move_weakest_first(qr: Qr, level: int, root: int) -> None:
    """Swap the weakest remaining column, other than that of the layer `root`, into the position `level`.

    This is the sorted QR of Wübben et al., which leaves the strong columns at the root of the tree.
    """
    columns = qr.reflectors
    weakest = level
    least = np.inf
    for column in range(level, len(columns)):
        energy = _remaining_energy(columns, column, level)
        if energy < least and qr.order[column] != root:
            weakest, least = column, energy
    qr.order[level], qr.order[weakest] = qr.order[weakest], qr.order[level]
    for i in range(columns.shape[1]):
        columns[level, i], columns[weakest, i] = columns[weakest, i], columns[level, i]


@inline
def decompose(qr: Qr, h: np.ndarray, noise_var: float, ridge: float, sort: bool, root: int) -> None:
    """Factorise one channel of shape (rx, tx) into `qr`. Sorting puts the layer `root` last, unless it is ANY_ROOT."""
    rx, tx = h.shape
    columns = qr.reflectors
    scale = 1.0 / np.sqrt(noise_var)
    for t in range(tx):
        qr.order[t] = t
        for i in range(rx + tx):
            columns[t, i] = h[i, t] * scale if i < rx else np.sqrt(ridge) * (i == rx + t)
    for level in range(tx):
        if sort:
            _move_weakest_first(qr, level, root)
        for i in range(level):
            qr.r[i, level] = columns[level, i]
        length = np.sqrt(_remaining_energy(columns, level, level))
        lead = np.sqrt(abs_squared(columns[level, level]))
        phase = columns[level, level] * (1.0 / lead) if lead > 0 else 1 + 0j
        qr.r[level, level] = length
        qr.phases[level] = -np.conj(phase)
        columns[level, level] += phase * length
        normaliser = 1.0 / np.sqrt(length * (length + lead)) if length > 1e-150 else 0.0
        for i in range(level, rx + tx):
            columns[level, i] *= normaliser
        for column in range(level + 1, tx):
            _reflect(qr, level, columns[column])


@inline
def rotate(qr: Qr, y: np.ndarray, noise_var: float) -> None:
    """Set `qr.rotated` to Qᴴ [y / σ; 0] for one receive vector."""
    scale = 1.0 / np.sqrt(noise_var)
    for i in range(len(qr.rotated)):
        qr.rotated[i] = y[i] * scale if i < len(y) else 0j
    for level in range(len(qr.order)):
        _reflect(qr, level, qr.rotated)


@inline
def cancelled(qr: Qr, level: int, symbols: np.ndarray, points: np.ndarray) -> complex:
    """Return the rotated receive value at a level, minus the interference of the symbols chosen above that level."""
    value = qr.rotated[level]
    for above in range(level + 1, len(symbols)):
        value -= qr.r[level, above] * points[symbols[above]]
    return value
