"""One code block, with its filler bits and rate matching at redundancy version 0 (TS 38.212, 5.3.2 and 5.4.2.1).

The decoder works on beliefs, which are the LLRs log P(0)/P(1) of all columns of the parity-check matrix. The `llrs`
that come in are log P(1)/P(0). The core rows are the first four of the base graph, which share their parity columns.
"""

from collections import Counter
from functools import cached_property

import numpy as np

from mimodb.coding.block_code import BlockCode
from mimodb.coding.checks import MAX_MESSAGE
from mimodb.coding.circulants import Circulants
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.nr.graphs import CORE_ROWS, PUNCTURED_COLUMNS, BaseGraph

_FILLER_BELIEF = 1000 * MAX_MESSAGE  # This outweighs all the messages that a bit can get, so it stays a zero.


class CodeBlock(BlockCode):
    """An NR code block of `k` message bits in `n` sent bits, whose lifting size Z is `size`.

    A row whose parity bits are not sent tells the decoder nothing, so such rows are left out of the matrix.
    """

    def __init__(self, k: int, n: int, graph: BaseGraph) -> None:
        self.name = f"nr:k={k},n={n}"
        self.k = k
        self.n = n
        self.graph = graph
        self.size = graph.lifting_size(k)
        self._parity_start = graph.message_columns * self.size

    @cached_property
    def _buffer(self) -> np.ndarray:
        """The columns in the circular buffer that are sent, each listed once. A longer code block repeats them."""
        parity = self._parity_start + np.arange(self.graph.rows * self.size)
        return np.append(np.arange(PUNCTURED_COLUMNS * self.size, self.k), parity)[: self.n]

    @cached_property
    def _circulants(self) -> Circulants:
        """The lifted base graph, cut off after the last row with a sent parity bit, but with all core rows."""
        rows = int(self._buffer[-1]) // self.size + 1 - self.graph.message_columns
        return self.graph.lifted(self.size, max(rows, CORE_ROWS))

    @property
    def sent(self) -> np.ndarray:
        return np.resize(self._buffer, self.n)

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
        width = self._circulants.base.length
        first_sent = PUNCTURED_COLUMNS * self.size
        beliefs = np.zeros((len(llrs), width * self.size), np.float32)
        buffer_length = len(self._buffer)
        for start in range(0, self.n, buffer_length):
            message, parity = np.hsplit(llrs[:, start : start + buffer_length], [self.k - first_sent])
            beliefs[:, first_sent : first_sent + message.shape[1]] -= message
            beliefs[:, self._parity_start : self._parity_start + parity.shape[1]] -= parity
        beliefs[:, self.k : self._parity_start] = _FILLER_BELIEF
        return beliefs

    def propagate(
        self, beliefs: np.ndarray, iterations: int, scale: float, saved_messages: np.ndarray | None
    ) -> np.ndarray:
        return self._circulants.propagate(beliefs, iterations, scale, saved_messages)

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
