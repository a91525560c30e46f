"""Systematic encoding for any parity-check matrix, after Richardson and Urbanke (2001).

Most parity bits follow one by one from rows in which they are the only unknown. The rows left over are solved by
dense elimination. A matrix that ends in a triangle leaves none over, and encodes in linear time.
"""

import heapq
from dataclasses import dataclass
from typing import Self

import numpy as np

from mimodb.coding.matrix import ParityCheck
from mimodb.errors import MimodbError
from mimodb.simd import allocating, inline, kernel

_MAX_DENSE_BITS = 1 << 30
_WORD = 64


@dataclass(frozen=True, eq=False)
class Encoder:
    matrix: ParityCheck
    information: np.ndarray  # the columns that carry the message
    steps: np.ndarray  # (rows, 2): a row, and the column that it determines
    spare_rows: np.ndarray
    gap_columns: np.ndarray  # set so that the spare rows hold
    gap_solution: np.ndarray  # (gap columns, words): the spare rows' syndromes whose sum each one is

    @classmethod
    def of(cls, matrix: ParityCheck) -> Self:
        steps = _triangulate(matrix)
        spare = np.setdiff1d(np.arange(matrix.checks), steps[:, 0])
        free = np.setdiff1d(np.arange(matrix.length), steps[:, 1])
        if len(spare) * (matrix.length + len(spare)) > _MAX_DENSE_BITS:
            raise MimodbError(f"encoding this matrix needs dense elimination of {len(spare)} rows, which is too many")
        dense = _spare_equations(matrix, steps, spare, free)
        pivots = _eliminate(dense, len(free))
        gap = free[pivots[pivots >= 0]]
        solution = np.ascontiguousarray(dense[pivots >= 0, _words(len(free)) :])
        return cls(matrix, np.setdiff1d(free, gap), steps, spare, gap, solution)

    @property
    def dimension(self) -> int:
        return len(self.information)

    def encode(self, messages: np.ndarray) -> np.ndarray:
        """Bits (frames, k) → codewords (frames, n)."""
        words = np.zeros((self.matrix.length, len(messages)), np.uint8)
        words[self.information] = messages.T
        rows = self.matrix.starts, self.matrix.columns
        _complete(*rows, self.steps, self.spare_rows, self.gap_columns, self.gap_solution, words)
        return np.ascontiguousarray(words.T)


def _words(bits: int) -> int:
    return -(-bits // _WORD)


def _triangulate(matrix: ParityCheck) -> np.ndarray:
    by_column = matrix.transposed()
    graph = matrix.starts, matrix.columns, by_column.starts, by_column.columns
    attempts = [_peel(*graph, known) for known in (max(matrix.length - matrix.checks, 0), 0)]
    return max(attempts, key=len)


@kernel
def _peel(
    starts: np.ndarray, columns: np.ndarray, column_starts: np.ndarray, rows: np.ndarray, known: int
) -> np.ndarray:
    """With the first `known` columns given, keep solving a row with the fewest unknowns for its last one."""
    unknowns = np.zeros(len(starts) - 1, np.int64)
    for edge in range(column_starts[known], len(rows)):
        unknowns[rows[edge]] += 1
    settled = np.arange(len(column_starts) - 1) < known
    queue = [(unknowns[row], row) for row in range(len(unknowns))]
    heapq.heapify(queue)
    steps, count = np.empty((len(unknowns), 2), np.int64), 0
    while queue:
        left, row = heapq.heappop(queue)
        if left == 0 or left != unknowns[row]:
            continue
        for column in columns[starts[row] : starts[row + 1]]:
            if not settled[column]:
                settled[column], steps[count, 0], steps[count, 1] = True, row, column
                for other in rows[column_starts[column] : column_starts[column + 1]]:
                    unknowns[other] -= 1
                    heapq.heappush(queue, (unknowns[other], other))
        count += 1
    return steps[:count].copy()


def _spare_equations(matrix: ParityCheck, steps: np.ndarray, spare: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The spare rows in terms of the free columns alone, as packed bits, with an identity matrix beside them."""
    dense = np.zeros((len(spare), _words(len(free)) + _words(len(spare))), np.uint64)
    if len(spare):
        _substitute(matrix.starts, matrix.columns, steps, spare, free, matrix.length, dense)
    return dense


@inline
def _bit(index: int) -> np.uint64:
    return np.uint64(1) << np.uint64(index % _WORD)


@kernel
def _substitute(
    starts: np.ndarray,
    columns: np.ndarray,
    steps: np.ndarray,
    spare: np.ndarray,
    free: np.ndarray,
    length: int,
    dense: np.ndarray,
) -> None:
    for first in range(0, len(spare), _WORD):
        group, occurs = range(first, min(first + _WORD, len(spare))), np.zeros(length, np.uint64)
        for i in group:
            for edge in range(starts[spare[i]], starts[spare[i] + 1]):
                occurs[columns[edge]] ^= _bit(i)
        for step in range(len(steps) - 1, -1, -1):
            row, mask = steps[step, 0], occurs[steps[step, 1]]
            for edge in range(starts[row], starts[row + 1]):
                occurs[columns[edge]] ^= mask
        for i in group:
            dense[i, (len(free) + _WORD - 1) // _WORD + i // _WORD] = _bit(i)
            for j in range(len(free)):
                dense[i, j // _WORD] |= _bit(j) * np.uint64(occurs[free[j]] & _bit(i) != 0)


@kernel
def _eliminate(dense: np.ndarray, width: int) -> np.ndarray:
    """Gauss-Jordan over GF(2). Returns each row's pivot, or −1 for a redundant row."""
    pivots = np.full(len(dense), -1)
    for i in range(len(dense)):
        pivot = width - 1
        while pivot >= 0 and not dense[i, pivot // _WORD] & _bit(pivot):
            pivot -= 1
        pivots[i] = pivot
        for other in range(len(dense) if pivot >= 0 else 0):
            if other != i and dense[other, pivot // _WORD] & _bit(pivot):
                for word in range(dense.shape[1]):
                    dense[other, word] ^= dense[i, word]
    return pivots


@inline
def _add_row(starts: np.ndarray, columns: np.ndarray, row: int, words: np.ndarray, total: np.ndarray) -> None:
    for edge in range(starts[row], starts[row + 1]):
        for frame in range(len(total)):
            total[frame] ^= words[columns[edge], frame]


@allocating
def _run_steps(starts: np.ndarray, columns: np.ndarray, steps: np.ndarray, words: np.ndarray) -> None:
    syndrome = np.empty(words.shape[1], np.uint8)
    for step in range(len(steps)):
        syndrome.fill(0)
        _add_row(starts, columns, steps[step, 0], words, syndrome)
        for frame in range(len(syndrome)):
            words[steps[step, 1], frame] ^= syndrome[frame]


@kernel
def _complete(
    starts: np.ndarray,
    columns: np.ndarray,
    steps: np.ndarray,
    spare: np.ndarray,
    gap: np.ndarray,
    solution: np.ndarray,
    words: np.ndarray,
) -> None:
    """Encode with the gap at zero, set the gap from the spare rows' syndromes, and encode again."""
    _run_steps(starts, columns, steps, words)
    if len(gap):
        syndromes = np.zeros((len(spare), words.shape[1]), np.uint8)
        for i in range(len(spare)):
            _add_row(starts, columns, spare[i], words, syndromes[i])
        for g in range(len(gap)):
            for i in range(len(spare)):
                if solution[g, i // _WORD] & _bit(i):
                    for frame in range(words.shape[1]):
                        words[gap[g], frame] ^= syndromes[i, frame]
        _run_steps(starts, columns, steps, words)
