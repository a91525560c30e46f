"""The sorted QR decomposition of LANES channels at a time, by the modified Gram-Schmidt method.

It gives the same R and the same order of the layers as `qr.py` does for one channel without a ridge.
"""

from typing import NamedTuple

import numpy as np

from mimodb.demod.numerics.likelihood import load_row
from mimodb.simd import (
    LaneArray,
    Lanes,
    abs2,
    allocating,
    apart,
    conj,
    full,
    gather,
    inline,
    lane_bits,
    scratch,
    sqrt,
    where,
)

_LEAST_ENERGY = 1e-290  # A column with less energy counts as zero.


class LaneQr(NamedTuple):
    """The decomposition Q R of H / σ with its columns in `order`. The diagonal of R is real."""

    q: LaneArray  # (rx, tx | 1): rows of odd length, so that a column's entries do not compete for one cache set
    r: LaneArray  # (tx, tx)
    order: LaneArray  # (tx,): the layer at each level of the tree
    energies: LaneArray  # (tx,): what is left of each column's squared norm
    y: LaneArray  # (1, rx): work space for a receive vector
    scale: LaneArray  # (1,): 1 / σ


@allocating
def new_lane_qr(h: np.ndarray) -> LaneQr:
    _, rx, tx = h.shape
    return LaneQr(
        scratch((rx, tx | 1), np.complex128),
        scratch((tx, tx), np.complex128),
        scratch(tx, np.float64),
        scratch(tx, np.float64),
        scratch((1, rx), np.complex128),
        scratch(1, np.float64),
    )


@inline
def _swap_columns(matrix: LaneArray, rows: int, a: int, b: int, mask: Lanes) -> None:
    for i in range(rows):
        matrix[i, a], matrix[i, b] = where(mask, matrix[i, b], matrix[i, a]), where(mask, matrix[i, a], matrix[i, b])


@inline
def _move_weakest_first(qr: LaneQr, level: int) -> Lanes:
    """Swap the weakest remaining column into the position `level`, and return its energy.

    The energies are not swapped, since the projections that follow compute them anew.
    """
    least, weakest = qr.energies[level], full(float(level), np.float64)
    for column in range(level + 1, qr.order.shape[0]):
        is_weaker = qr.energies[column] < least
        least, weakest = where(is_weaker, qr.energies[column], least), where(is_weaker, float(column), weakest)
    for column in range(level + 1, qr.order.shape[0]):
        mask = weakest == float(column)
        if lane_bits(mask):
            _swap_columns(qr.q, qr.q.shape[0], level, column, mask)
            _swap_columns(qr.r, level, level, column, mask)
            first, second = qr.order[level], qr.order[column]
            qr.order[level], qr.order[column] = where(mask, second, first), where(mask, first, second)
    return least


@apart
def _project(q: LaneArray, level: int, column: int) -> tuple[Lanes, Lanes]:
    """Remove from a column its part along the column `level`. Return that part's size, and the energy that is left."""
    overlap, energy = full(0.0, q), full(0.0, np.float64)
    for i in range(q.shape[0]):
        overlap += conj(q[i, level]) * q[i, column]
    for i in range(q.shape[0]):
        q[i, column] = rest = q[i, column] - overlap * q[i, level]
        energy += abs2(rest)
    return overlap, energy


@inline
def decompose_lanes(qr: LaneQr, h: np.ndarray, noise_var: np.ndarray, first: int) -> None:
    """Factorise the LANES channels that begin at the index `first`. The rows of R beyond rx stay zero."""
    _, rx, tx = h.shape
    qr.scale[0] = 1.0 / sqrt(gather(noise_var, first))
    for i in range(rx):
        load_row(h, first, i, qr.q, i)
    for column in range(tx):
        energy = full(0.0, np.float64)
        for i in range(rx):
            energy += abs2(qr.q[i, column])
        qr.order[column], qr.energies[column] = float(column), energy
    for level in range(min(rx, tx)):
        energy = _move_weakest_first(qr, level)
        inverse_length = where(energy > _LEAST_ENERGY, 1.0 / sqrt(energy), 0.0)
        qr.r[level, level] = energy * inverse_length * qr.scale[0]
        for i in range(rx):
            qr.q[i, level] *= inverse_length
        for column in range(level + 1, tx):
            overlap, qr.energies[column] = _project(qr.q, level, column)
            qr.r[level, column] = overlap * qr.scale[0]


@inline
def rotate_lanes(qr: LaneQr, y: np.ndarray, first: int, vector: int, out: LaneArray) -> None:
    """Write Qᴴy / σ for one receive vector of each channel to `out`."""
    rx = y.shape[2]
    load_row(y, first, vector, qr.y, 0)
    for level in range(qr.order.shape[0]):
        overlap = full(0.0, out)
        for i in range(rx if level < rx else 0):
            overlap += conj(qr.q[i, level]) * qr.y[0, i]
        for i in range(rx):
            qr.y[0, i] -= overlap * qr.q[i, level]
        out[level] = overlap * qr.scale[0]
