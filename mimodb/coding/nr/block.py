"""One code block, with its filler bits and rate matching (TS 38.212, 5.3.2 and 5.4.2.1).

The decoder works on beliefs, which are the LLRs log P(0)/P(1) of all columns of the parity-check matrix. The `llrs`
that come in are log P(1)/P(0). The core rows are the first four of the base graph, which share their parity columns.
"""

from collections import Counter
from functools import cached_property
from itertools import pairwise

import numpy as np

from mimodb.coding.block_code import BlockCode
from mimodb.coding.checks import MAX_MESSAGE
from mimodb.coding.circulants import Circulants
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.nr.graphs import CORE_ROWS, PUNCTURED_COLUMNS, BaseGraph
from mimodb.coding.rules import Decoding

_FILLER_BELIEF = 1000 * MAX_MESSAGE  # This outweighs all the messages that a bit can get, so it stays a zero.


class CodeBlock(BlockCode):
    """An NR code block of `k` message bits, whose lifting size Z is `size`.

    It is sent once for each of the redundancy `versions`, in `length` bits each time. The circular buffer holds the
    whole codeword, as it does without limited-buffer rate matching.
    """

    def __init__(self, k: int, length: int, graph: BaseGraph, versions: tuple[int, ...] = (0,)) -> None:
        self.name = f"nr:k={k},n={length}"
        self.k = k
        self.n = len(versions) * length
        self.length = length
        self.graph = graph
        self.size = graph.lifting_size(k)
        self._versions = versions
        self._parity_start = graph.message_columns * self.size

    def with_versions(self, versions: tuple[int, ...]) -> "CodeBlock":
        return self if versions == self._versions else CodeBlock(self.k, self.length, self.graph, versions)

    @cached_property
    def sent(self) -> np.ndarray:
        first = PUNCTURED_COLUMNS * self.size
        buffer = np.append(np.arange(first, self.k), self._parity_start + np.arange(self.graph.rows * self.size))
        # The standard's starts count the filler bits too, which `buffer` leaves out.
        starts = np.searchsorted(buffer, [first + self.graph.buffer_starts[rv] * self.size for rv in self._versions])
        return buffer.take(starts[:, None] + np.arange(self.length), mode="wrap").ravel()

    @cached_property
    def _runs(self) -> list[tuple[slice, slice]]:
        """The runs of sent bits that lie in consecutive columns, each as a slice of the bits and one of the columns."""
        ends = [0, *np.flatnonzero(np.diff(self.sent) != 1) + 1, self.n]
        return [
            (slice(start, stop), slice(self.sent[start], self.sent[stop - 1] + 1)) for start, stop in pairwise(ends)
        ]

    @cached_property
    def _circulants(self) -> Circulants:
        """The lifted base graph with all core rows, cut off after the last row with a sent parity bit.

        Later rows would tell the decoder nothing.
        """
        rows = int(self.sent.max()) // self.size + 1 - self.graph.message_columns
        return self.graph.lifted(self.size, max(rows, CORE_ROWS))

    @property
    def saved_message_count(self) -> int:
        return self._circulants.saved_message_count

    def codewords(self, messages: np.ndarray) -> np.ndarray:
        base = self._circulants.base
        words = np.zeros((base.length * self.size, len(messages)), np.uint8)
        words[: self.k] = messages.T
        _add_parity(self._circulants, words.reshape(base.length, self.size, len(messages)), self.graph.message_columns)
        return np.ascontiguousarray(words.take(self.sent, axis=0).T)

    def beliefs(self, llrs: np.ndarray) -> np.ndarray:
        """Return the initial beliefs. Repeated bits add up, punctured bits get 0, and filler bits are sure zeros."""
        beliefs = np.zeros((len(llrs), self._circulants.base.length * self.size), np.float32)
        for bits, columns in self._runs:
            beliefs[:, columns] -= llrs[:, bits]
        beliefs[:, self.k : self._parity_start] = _FILLER_BELIEF
        return beliefs

    def propagate(self, beliefs: np.ndarray, decoding: Decoding, saved_messages: np.ndarray | None) -> np.ndarray:
        return self._circulants.propagate(beliefs, decoding, saved_messages)

    def decisions(self, beliefs: np.ndarray) -> np.ndarray:
        return (beliefs[:, : self.k] < 0).view(np.uint8)

    def parity_check(self) -> tuple[ParityCheck, np.ndarray]:
        """Return the lifted matrix without the columns of the filler bits, and the column of each sent bit."""
        lifted = self._circulants.lifted()
        fillers = self._parity_start - self.k
        is_kept = (lifted.columns < self.k) | (lifted.columns >= self._parity_start)
        columns, sent = (
            np.where(indices < self.k, indices, indices - fillers) for indices in (lifted.columns[is_kept], self.sent)
        )
        matrix = ParityCheck.from_edges(lifted.rows[is_kept], columns, lifted.checks, lifted.length - fillers)
        return matrix, sent


def _add_parity(circulants: Circulants, words: np.ndarray, message_columns: int) -> None:
    """Fill in the parity columns of `words`, shape (base columns, size, frames), after its `message_columns`.

    In the sum of the core rows, all parity circulants cancel except one in the first parity column, which determines
    that column. Each further column is then the only unknown of a row.
    """
    base = circulants.base
    rows = [
        list(zip(base.columns[start:stop].tolist(), circulants.shifts[start:stop].tolist(), strict=True))
        for start, stop in zip(base.starts, base.starts[1:], strict=False)
    ]

    def solve(entries: list[tuple[int, int]], unknown: int) -> None:
        """Set the column `unknown` so that the row with these (column, shift) entries is satisfied."""
        unknown_shift = dict(entries)[unknown]
        for column, shift in entries:
            if column != unknown:
                rotation = (shift - unknown_shift) % circulants.size
                words[unknown, : circulants.size - rotation] ^= words[column, rotation:]
                words[unknown, circulants.size - rotation :] ^= words[column, :rotation]

    core = Counter(entry for row in rows[:CORE_ROWS] for entry in row)
    solve([entry for entry, count in core.items() if count % 2], message_columns)
    for row in rows[: CORE_ROWS - 1] + rows[CORE_ROWS:]:
        solve(row, row[-1][0])
