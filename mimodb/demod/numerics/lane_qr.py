"""The sorted QR decomposition of LANES channels at a time, by Householder reflections.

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

_LEAST_LENGTH = 1e-150  # A shorter column counts as zero, since its energy may have underflowed.


class LaneQr(NamedTuple):
    """The decomposition Q R of H / σ with its columns in `order`. The diagonal of R is real."""

    # (rx, tx | 1): H, whose column k turns into a Householder vector from row k on. The rows have an odd length, so
    # that a column's entries do not compete for one cache set.
    columns: LaneArray
    phases: LaneArray  # (tx,): the factors of unit magnitude that make the diagonal of R real
    r: LaneArray  # (tx, tx)
    order: LaneArray  # (tx,): the layer at each level of the tree
    energies: LaneArray  # (tx,): what is left of each column's squared norm
    y: LaneArray  # (rx, 1): work space for a receive vector
    scale: LaneArray  # (1,): 1 / σ


@allocating
def new_lane_qr(h: np.ndarray) -> LaneQr:
    _, rx, tx = h.shape
    return LaneQr(
        scratch((rx, tx | 1), np.complex128),
        scratch(tx, np.complex128),
        scratch((tx, tx), np.complex128),
        scratch(tx, np.float64),
        scratch(tx, np.float64),
        scratch((rx, 1), np.complex128),
        scratch(1, np.float64),
    )


@inline
def _move_weakest_first(qr: LaneQr, level: int) -> Lanes:
    """Swap the weakest remaining column into the position `level`, and return its energy.

    The energies are not swapped, since the reflections that follow compute them anew.
    """
    least, weakest = qr.energies[level], full(float(level), np.float64)
    for column in range(level + 1, qr.order.shape[0]):
        is_weaker = qr.energies[column] < least
        least, weakest = where(is_weaker, qr.energies[column], least), where(is_weaker, float(column), weakest)
    for column in range(level + 1, qr.order.shape[0]):
        mask = weakest == float(column)
        if lane_bits(mask):
            for i in range(qr.columns.shape[0]):
                a, b = qr.columns[i, level], qr.columns[i, column]
                qr.columns[i, level], qr.columns[i, column] = where(mask, b, a), where(mask, a, b)
            first, second = qr.order[level], qr.order[column]
            qr.order[level], qr.order[column] = where(mask, second, first), where(mask, first, second)
    return least


@apart
def _reflect(qr: LaneQr, level: int, matrix: LaneArray, column: int) -> Lanes:
    """Apply one level's reflection and phase to a column of a matrix, and return its energy below the row `level`."""
    overlap, energy = full(0.0, matrix), full(0.0, np.float64)
    for i in range(level, matrix.shape[0]):
        overlap += conj(qr.columns[i, level]) * matrix[i, column]
    matrix[level, column] = (matrix[level, column] - overlap * qr.columns[level, level]) * qr.phases[level]
    for i in range(level + 1, matrix.shape[0]):
        matrix[i, column] = rest = matrix[i, column] - overlap * qr.columns[i, level]
        energy += abs2(rest)
    return energy


@inline
def decompose_lanes(qr: LaneQr, h: np.ndarray, noise_var: np.ndarray, first: int) -> None:
    """Factorise the LANES channels that begin at the index `first`. The rows of R beyond rx stay zero."""
    _, rx, tx = h.shape
    columns = qr.columns
    qr.scale[0] = 1.0 / sqrt(gather(noise_var, first))
    for i in range(rx):
        load_row(h, first, i, columns, i)
    for column in range(tx):
        energy = full(0.0, np.float64)
        for i in range(rx):
            energy += abs2(columns[i, column])
        qr.order[column], qr.energies[column] = float(column), energy
    for level in range(min(rx, tx)):
        energy = _move_weakest_first(qr, level)
        length, lead = sqrt(energy), sqrt(abs2(columns[level, level]))
        phase = where(lead > _LEAST_LENGTH, columns[level, level] * (1.0 / lead), full(1.0, columns))
        qr.r[level, level], qr.phases[level] = length * qr.scale[0], -conj(phase)
        columns[level, level] += phase * length
        normaliser = where(length > _LEAST_LENGTH, 1.0 / sqrt(length * (length + lead)), 0.0)
        for i in range(level, rx):
            columns[i, level] *= normaliser
        for column in range(level + 1, tx):
            qr.energies[column] = _reflect(qr, level, columns, column)
    for level in range(min(rx, tx)):
        for column in range(level + 1, tx):
            qr.r[level, column] = columns[level, column] * qr.scale[0]


@inline
def rotate_lanes(qr: LaneQr, y: np.ndarray, first: int, vector: int, out: LaneArray) -> None:
    """Write Qᴴy / σ for one receive vector of each channel to `out`, whose entries beyond rx must be zero."""
    for i in range(y.shape[2]):
        qr.y[i, 0] = gather(y, (first, vector, i))
    for level in range(min(y.shape[2], out.shape[0])):
        _reflect(qr, level, qr.y, 0)
        out[level] = qr.y[level, 0] * qr.scale[0]
