"""Quasi-cyclic matrices, and their layered decoder, whose lanes are the checks of one row of circulants.

So a frame stays in the cache, and stops by itself. Each column of circulants is kept as its last layer left it:
rotated by that layer's shift, and followed by its first entries again, so that any 16 in a row can be loaded.
"""

from dataclasses import dataclass

import numpy as np

from mimodb.coding.checks import answer, combine, hear, new_check, silence
from mimodb.coding.matrix import ParityCheck
from mimodb.simd import LANES, flipped, full, inline, kernel, lane_bits, load, minimum, scratch, store


@dataclass(frozen=True, eq=False)
class Circulants:
    """Each one of `base` stands for an identity matrix of this `size`, with its columns rotated right by a shift."""

    base: ParityCheck
    shifts: np.ndarray
    size: int

    def lifted(self) -> ParityCheck:
        steps = np.arange(self.size)
        rows = self.base.rows[:, None] * self.size + steps
        columns = self.base.columns[:, None] * self.size + (steps + self.shifts[:, None]) % self.size
        return ParityCheck.from_edges(
            rows.ravel(), columns.ravel(), self.base.checks * self.size, self.base.length * self.size
        )

    @property
    def kept_messages(self) -> int:
        return len(self.shifts) * -(-self.size // LANES) * LANES

    def propagate(self, beliefs: np.ndarray, iterations: int, scale: float, kept: np.ndarray | None) -> np.ndarray:
        """As `decoder.propagate` does for the lifted matrix."""
        base, solved = self.base, np.empty(len(beliefs), bool)
        degree, shaped = int(np.diff(base.starts).max()), beliefs.reshape(len(beliefs), base.length, self.size)
        _decode(base.starts, base.columns, self.shifts, degree, iterations, scale or None, shaped, kept, solved)
        return solved


@inline
def _wrapped(place: int, size: int) -> int:
    return place - size if place >= size else place


@inline
def _repeat_first(pool: np.ndarray, start: int, size: int) -> None:
    if size >= LANES:
        store(pool, start + size, load(pool, start))
    else:
        for i in range(start, start + LANES):
            pool[i + size] = pool[i]


@inline
def _locate(
    columns: np.ndarray, shifts: np.ndarray, start: int, stop: int, homes: np.ndarray, size: int, reads: np.ndarray
) -> None:
    """Where each of a row's columns is in the pool, and how far into it the row's first check reads."""
    for i in range(stop - start):
        column = columns[start + i]
        reads[i, 0], reads[i, 1] = homes[column, 0], _wrapped(shifts[start + i] - homes[column, 1] + size, size)


@inline
def _is_codeword(
    starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    homes: np.ndarray,
    size: int,
    reads: np.ndarray,
    pool: np.ndarray,
) -> bool:
    for row in range(len(starts) - 1):
        _locate(columns, shifts, starts[row], starts[row + 1], homes, size, reads)
        for first in range(0, size, LANES):
            sign = least = full(1.0, pool)
            for i in range(starts[row + 1] - starts[row]):
                belief = load(pool, reads[i, 0] + _wrapped(reads[i, 1] + first, size))
                sign, least = flipped(sign, belief), minimum(least, abs(belief))
            if lane_bits(sign < 0.0) or lane_bits(least == 0.0):
                return False
    return True


@kernel
def _decode(
    starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    max_degree: int,
    iterations: int,
    scale: float | None,
    beliefs: np.ndarray,
    kept: np.ndarray | None,
    solved: np.ndarray,
) -> None:
    """A layer writes its columns to spare places in the pool, and the places that they leave become the spare ones."""
    frames, width, size = beliefs.shape
    chunks = (size + LANES - 1) // LANES
    stride = (chunks + 1) * LANES
    pool = np.empty((width + max_degree) * stride, np.float32)
    homes = np.empty((width, 2), np.int64)  # each column's place and rotation
    spare, reads = np.empty(max_degree, np.int64), np.empty((max_degree, 2), np.int64)
    messages, check = scratch(len(columns) * chunks, np.float32), new_check(max_degree)
    for frame in range(frames):
        for i in range(max_degree):
            spare[i] = (width + i) * stride
        for column in range(width):
            homes[column, 0], homes[column, 1] = column * stride, 0
            for z in range(size):
                pool[column * stride + z] = beliefs[frame, column, z]
            _repeat_first(pool, column * stride, size)
        for edge in range(len(columns) * chunks):
            if kept is None:
                messages[edge] = 0.0
            else:
                messages[edge] = load(kept[frame], edge * LANES)
        for iteration in range(iterations + 1):
            solved[frame] = _is_codeword(starts, columns, shifts, homes, size, reads, pool)
            if solved[frame] or iteration == iterations:
                break
            edge = 0
            for row in range(len(starts) - 1):
                start, degree = starts[row], starts[row + 1] - starts[row]
                _locate(columns, shifts, start, start + degree, homes, size, reads)
                for first in range(0, size, LANES):
                    heard = silence()
                    for i in range(degree):
                        belief = load(pool, reads[i, 0] + _wrapped(reads[i, 1] + first, size))
                        heard = hear(check, i, belief - messages[edge + i], heard, scale)
                    heard = combine(check, degree, heard, scale)
                    for i in range(degree):
                        messages[edge + i], belief = answer(check, i, heard, scale)
                        store(pool, spare[i] + first, belief)
                    edge += degree
                for i in range(degree):
                    _repeat_first(pool, spare[i], size)
                    homes[columns[start + i], 0], homes[columns[start + i], 1] = spare[i], shifts[start + i]
                    spare[i] = reads[i, 0]
        for column in range(width):
            place, rotation = homes[column, 0], homes[column, 1]
            for z in range(size):
                beliefs[frame, column, _wrapped(z + rotation, size)] = pool[place + z]
        if kept is not None and not solved[frame]:
            for edge in range(len(columns) * chunks):
                store(kept[frame], edge * LANES, messages[edge])
