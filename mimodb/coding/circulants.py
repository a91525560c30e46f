"""Quasi-cyclic matrices, and their layered decoder, whose SIMD lanes are the checks of one row of circulants.

A layer is one row of circulants, and a belief is a bit's current LLR log P(0)/P(1). The decoder works on one frame (one
received word) at a time, so the frame stays in the CPU cache and stops as soon as it satisfies all checks.

The beliefs of each column of circulants are stored as the last layer left them, rotated by that layer's shift. A copy
of their first entries follows them, so that any LANES cyclically consecutive beliefs can be loaded at once.
"""

from dataclasses import dataclass

import numpy as np

from mimodb.coding.checks import MinSumTerms, combine_edges, empty_summary, new_workspace, read_edge, update_edge
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.rules import Decoding
from mimodb.simd import LANES, flipped, full, inline, kernel, lane_bits, load, minimum, scratch, store


@dataclass(frozen=True, eq=False)
class Circulants:
    """A quasi-cyclic parity-check matrix.

    Each 1 in `base` stands for an identity matrix of `size` × `size`, whose columns are rotated right by the matching
    entry of `shifts`.
    """

    base: ParityCheck
    shifts: np.ndarray
    size: int

    def lifted(self) -> ParityCheck:
        """Return the full parity-check matrix, with every circulant written out."""
        positions = np.arange(self.size)
        rows = self.base.rows[:, None] * self.size + positions
        columns = self.base.columns[:, None] * self.size + (positions + self.shifts[:, None]) % self.size
        return ParityCheck.from_edges(
            rows.ravel(), columns.ravel(), self.base.checks * self.size, self.base.length * self.size
        )

    @property
    def saved_message_count(self) -> int:
        """The number of check-to-variable messages of a frame, with each circulant padded to a multiple of LANES."""
        return len(self.shifts) * -(-self.size // LANES) * LANES

    def propagate(self, beliefs: np.ndarray, decoding: Decoding, saved_messages: np.ndarray | None) -> np.ndarray:
        """Decode `beliefs` in place, and return whether each frame has reached a codeword.

        This does what `decoder.propagate` does for the lifted matrix, except that `saved_messages` has the shape
        (frames, `saved_message_count`).
        """
        base = self.base
        solved = np.empty(len(beliefs), bool)
        degree = int(np.diff(base.starts).max())
        shaped = beliefs.reshape(len(beliefs), base.length, self.size)
        _decode(
            base.starts,
            base.columns,
            self.shifts,
            degree,
            decoding.iterations,
            decoding.min_sum,
            shaped,
            saved_messages,
            solved,
        )
        return solved


@inline
def _wrapped(index: int, size: int) -> int:
    """Return `index` modulo `size`, for an index from 0 to 2 · size − 1."""
    return index - size if index >= size else index


@inline
def _repeat_first(buffer: np.ndarray, start: int, size: int) -> None:
    """Continue the `size` beliefs at `start` cyclically by LANES more entries."""
    if size >= LANES:
        store(buffer, start + size, load(buffer, start))
    else:
        for i in range(start, start + LANES):
            buffer[i + size] = buffer[i]


@inline
def _locate(
    columns: np.ndarray, shifts: np.ndarray, start: int, stop: int, slots: np.ndarray, size: int, offsets: np.ndarray
) -> None:
    """Fill `offsets` for the row of circulants whose edges are `start` to `stop`.

    For each edge, it gets the start of the column's slot in the buffer, and the position in that slot that the row's
    first check reads.
    """
    for i in range(stop - start):
        column = columns[start + i]
        offsets[i, 0] = slots[column, 0]
        offsets[i, 1] = _wrapped(shifts[start + i] - slots[column, 1] + size, size)


@inline
def _is_codeword(
    starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    slots: np.ndarray,
    size: int,
    offsets: np.ndarray,
    buffer: np.ndarray,
) -> bool:
    """Return whether the signs of the beliefs satisfy every check and no belief is exactly zero."""
    for row in range(len(starts) - 1):
        _locate(columns, shifts, starts[row], starts[row + 1], slots, size, offsets)
        for first in range(0, size, LANES):
            sign = least = full(1.0, buffer)
            for i in range(starts[row + 1] - starts[row]):
                belief = load(buffer, offsets[i, 0] + _wrapped(offsets[i, 1] + first, size))
                sign = flipped(sign, belief)
                least = minimum(least, abs(belief))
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
    min_sum: MinSumTerms,
    beliefs: np.ndarray,
    saved_messages: np.ndarray | None,
    solved: np.ndarray,
) -> None:
    """Decode `beliefs`, shape (frames, base columns, size), in place, and set `solved` for each frame.

    Each column of circulants has a slot in one buffer. A layer writes its columns to free slots, and the slots that
    they leave become the free ones.
    """
    frames, width, size = beliefs.shape
    chunks = (size + LANES - 1) // LANES
    stride = (chunks + 1) * LANES
    buffer = np.empty((width + max_degree) * stride, np.float32)
    slots = np.empty((width, 2), np.int64)  # for each column, the start of its slot in the buffer and its rotation
    free_slots = np.empty(max_degree, np.int64)
    offsets = np.empty((max_degree, 2), np.int64)
    messages = scratch(len(columns) * chunks, np.float32)
    workspace = new_workspace(max_degree)
    for frame in range(frames):
        for i in range(max_degree):
            free_slots[i] = (width + i) * stride
        for column in range(width):
            slots[column, 0], slots[column, 1] = column * stride, 0
            for z in range(size):
                buffer[column * stride + z] = beliefs[frame, column, z]
            _repeat_first(buffer, column * stride, size)
        for edge in range(len(columns) * chunks):
            if saved_messages is None:
                messages[edge] = 0.0
            else:
                messages[edge] = load(saved_messages[frame], edge * LANES)
        for iteration in range(iterations + 1):
            solved[frame] = _is_codeword(starts, columns, shifts, slots, size, offsets, buffer)
            if solved[frame] or iteration == iterations:
                break
            edge = 0
            for row in range(len(starts) - 1):
                start = starts[row]
                degree = starts[row + 1] - starts[row]
                _locate(columns, shifts, start, start + degree, slots, size, offsets)
                for first in range(0, size, LANES):
                    summary = empty_summary()
                    for i in range(degree):
                        belief = load(buffer, offsets[i, 0] + _wrapped(offsets[i, 1] + first, size))
                        summary = read_edge(workspace, i, belief - messages[edge + i], summary, min_sum)
                    summary = combine_edges(workspace, degree, summary, min_sum)
                    for i in range(degree):
                        messages[edge + i], belief = update_edge(workspace, i, summary, min_sum)
                        store(buffer, free_slots[i] + first, belief)
                    edge += degree
                for i in range(degree):
                    _repeat_first(buffer, free_slots[i], size)
                    slots[columns[start + i], 0] = free_slots[i]
                    slots[columns[start + i], 1] = shifts[start + i]
                    free_slots[i] = offsets[i, 0]
        for column in range(width):
            slot_start, rotation = slots[column, 0], slots[column, 1]
            for z in range(size):
                beliefs[frame, column, _wrapped(z + rotation, size)] = buffer[slot_start + z]
        if saved_messages is not None and not solved[frame]:
            for edge in range(len(columns) * chunks):
                store(saved_messages[frame], edge * LANES, messages[edge])
