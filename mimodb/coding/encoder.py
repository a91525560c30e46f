"""Systematic encoding for any parity-check matrix, after Richardson and Urbanke (2001).

Most parity bits follow one by one from rows in which they are the only unknown. The rows left over are solved by
dense elimination. A matrix that ends in a triangle leaves none over, and encodes in linear time.

A step is one such row with the column that it determines, and the columns that no step determines are free. The free
columns that the leftover rows determine are the gap, and the others carry the message. Row i of the matrix has its ones
in the columns `columns[starts[i] : starts[i + 1]]`.
"""

import heapq
from dataclasses import dataclass
from typing import Self

import numpy as np

from mimodb.coding.matrix import ParityCheck
from mimodb.errors import MimodbError
from mimodb.simd import allocating, inline, kernel

_MAX_DENSE_BITS = 1 << 30  # This limits the matrix of the dense elimination to 128 MiB.
_WORD = 64


@dataclass(frozen=True, eq=False)
class Encoder:
    """A systematic encoder for a parity-check matrix, which may have redundant rows."""

    matrix: ParityCheck
    information: np.ndarray  # the columns that carry the message
    steps: np.ndarray  # shape (steps, 2): a row, and the column that it determines by substitution
    leftover_rows: np.ndarray  # the rows that no step uses
    gap_columns: np.ndarray  # the columns that are set so that the leftover rows are satisfied
    # A gap bit is a sum of syndromes of leftover rows. Its row here is a mask of those, packed into 64-bit words.
    gap_solution: np.ndarray

    @classmethod
    def of(cls, matrix: ParityCheck) -> Self:
        """Return the encoder for a matrix, or raise an error if it needs too much dense elimination."""
        steps = _triangulate(matrix)
        leftover = np.setdiff1d(np.arange(matrix.checks), steps[:, 0])
        free = np.setdiff1d(np.arange(matrix.length), steps[:, 1])
        if len(leftover) * (matrix.length + len(leftover)) > _MAX_DENSE_BITS:
            raise MimodbError(
                f"encoding this matrix needs dense elimination of {len(leftover)} rows, which is too many"
            )
        dense = _leftover_equations(matrix, steps, leftover, free)
        pivots = _eliminate(dense, len(free))
        gap = free[pivots[pivots >= 0]]
        solution = np.ascontiguousarray(dense[pivots >= 0, _word_count(len(free)) :])
        return cls(matrix, np.setdiff1d(free, gap), steps, leftover, gap, solution)

    @property
    def dimension(self) -> int:
        """The number of message bits, k."""
        return len(self.information)

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """Return the codewords, shape (frames, columns), for message bits of shape (frames, k)."""
        codewords = np.zeros((self.matrix.length, len(messages)), np.uint8)
        codewords[self.information] = messages.T
        rows = self.matrix.starts, self.matrix.columns
        _complete(*rows, self.steps, self.leftover_rows, self.gap_columns, self.gap_solution, codewords)
        return np.ascontiguousarray(codewords.T)


def _word_count(bits: int) -> int:
    """Return the number of 64-bit words that hold this many bits."""
    return -(-bits // _WORD)


def _triangulate(matrix: ParityCheck) -> np.ndarray:
    """Return substitution steps, as pairs (row, column), for as many rows as possible.

    Of two attempts, the one with more steps wins. The first takes the leading columns as the message, and the second
    assumes nothing.
    """
    by_column = matrix.transposed()
    graph = matrix.starts, matrix.columns, by_column.starts, by_column.columns
    attempts = [_peel(*graph, given_columns) for given_columns in (max(matrix.length - matrix.checks, 0), 0)]
    return max(attempts, key=len)


@kernel
def _peel(
    starts: np.ndarray, columns: np.ndarray, column_starts: np.ndarray, rows: np.ndarray, given_columns: int
) -> np.ndarray:
    """Return substitution steps, as pairs (row, column), when the first `given_columns` bits are given.

    Each step solves a row with the fewest unknowns for its last unknown. The row's other unknowns become free columns.
    """
    unknowns = np.zeros(len(starts) - 1, np.int64)
    for edge in range(column_starts[given_columns], len(rows)):
        unknowns[rows[edge]] += 1
    settled = np.arange(len(column_starts) - 1) < given_columns
    queue = [(unknowns[row], row) for row in range(len(unknowns))]
    heapq.heapify(queue)
    steps = np.empty((len(unknowns), 2), np.int64)
    count = 0
    while queue:
        unknown_count, row = heapq.heappop(queue)
        if unknown_count == 0 or unknown_count != unknowns[row]:
            continue
        for column in columns[starts[row] : starts[row + 1]]:
            if not settled[column]:
                settled[column] = True
                steps[count, 0] = row
                steps[count, 1] = column
                for other_row in rows[column_starts[column] : column_starts[column + 1]]:
                    unknowns[other_row] -= 1
                    heapq.heappush(queue, (unknowns[other_row], other_row))
        count += 1
    return steps[:count].copy()


def _leftover_equations(matrix: ParityCheck, steps: np.ndarray, leftover: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the leftover rows in terms of the free columns alone, as packed bits, followed by an identity matrix."""
    dense = np.zeros((len(leftover), _word_count(len(free)) + _word_count(len(leftover))), np.uint64)
    if len(leftover):
        _substitute(matrix.starts, matrix.columns, steps, leftover, free, matrix.length, dense)
    return dense


@inline
def _bit(index: int) -> np.uint64:
    """Return the mask of bit `index` within its 64-bit word."""
    return np.uint64(1) << np.uint64(index % _WORD)


@kernel
def _substitute(
    starts: np.ndarray,
    columns: np.ndarray,
    steps: np.ndarray,
    leftover: np.ndarray,
    free: np.ndarray,
    length: int,
    dense: np.ndarray,
) -> None:
    """Fill `dense` for `_leftover_equations`, by substituting the steps in reverse order into 64 rows at a time."""
    for first in range(0, len(leftover), _WORD):
        group = range(first, min(first + _WORD, len(leftover)))
        occurs = np.zeros(length, np.uint64)  # for each column, a mask of the group's rows that contain it
        for i in group:
            for edge in range(starts[leftover[i]], starts[leftover[i] + 1]):
                occurs[columns[edge]] ^= _bit(i)
        for step in range(len(steps) - 1, -1, -1):
            row = steps[step, 0]
            mask = occurs[steps[step, 1]]
            for edge in range(starts[row], starts[row + 1]):
                occurs[columns[edge]] ^= mask
        for i in group:
            dense[i, (len(free) + _WORD - 1) // _WORD + i // _WORD] = _bit(i)
            for j in range(len(free)):
                dense[i, j // _WORD] |= _bit(j) * np.uint64(occurs[free[j]] & _bit(i) != 0)


@kernel
def _eliminate(dense: np.ndarray, width: int) -> np.ndarray:
    """Run Gauss-Jordan elimination over GF(2) on packed rows, in place, with pivots in the first `width` columns.

    Return the pivot column of each row, or −1 for a redundant row.
    """
    pivots = np.full(len(dense), -1)
    for i in range(len(dense)):
        pivot = width - 1
        while pivot >= 0 and not dense[i, pivot // _WORD] & _bit(pivot):
            pivot -= 1
        pivots[i] = pivot
        for other_row in range(len(dense) if pivot >= 0 else 0):
            if other_row != i and dense[other_row, pivot // _WORD] & _bit(pivot):
                for word in range(dense.shape[1]):
                    dense[other_row, word] ^= dense[i, word]
    return pivots


@inline
def _add_row(starts: np.ndarray, columns: np.ndarray, row: int, codewords: np.ndarray, total: np.ndarray) -> None:
    """Add a row's syndrome to `total`, modulo 2, for each frame of `codewords`, shape (columns, frames)."""
    for edge in range(starts[row], starts[row + 1]):
        for frame in range(len(total)):
            total[frame] ^= codewords[columns[edge], frame]


@allocating
def _run_steps(starts: np.ndarray, columns: np.ndarray, steps: np.ndarray, codewords: np.ndarray) -> None:
    """Set the column of each step so that the step's row is satisfied, in `codewords` of shape (columns, frames)."""
    syndrome = np.empty(codewords.shape[1], np.uint8)
    for step in range(len(steps)):
        syndrome.fill(0)
        _add_row(starts, columns, steps[step, 0], codewords, syndrome)
        for frame in range(len(syndrome)):
            codewords[steps[step, 1], frame] ^= syndrome[frame]


@kernel
def _complete(
    starts: np.ndarray,
    columns: np.ndarray,
    steps: np.ndarray,
    leftover: np.ndarray,
    gap: np.ndarray,
    solution: np.ndarray,
    codewords: np.ndarray,
) -> None:
    """Fill in the parity bits of `codewords`, shape (columns, frames).

    This encodes with the gap bits at zero, sets them from the syndromes of the leftover rows, and encodes again.
    """
    _run_steps(starts, columns, steps, codewords)
    if len(gap):
        syndromes = np.zeros((len(leftover), codewords.shape[1]), np.uint8)
        for i in range(len(leftover)):
            _add_row(starts, columns, leftover[i], codewords, syndromes[i])
        for g in range(len(gap)):
            for i in range(len(leftover)):
                if solution[g, i // _WORD] & _bit(i):
                    for frame in range(codewords.shape[1]):
                        codewords[gap[g], frame] ^= syndromes[i, frame]
        _run_steps(starts, columns, steps, codewords)
