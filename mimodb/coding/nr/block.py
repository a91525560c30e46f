"""One code block, with its filler bits and rate matching at redundancy version 0 (TS 38.212, 5.3.2 and 5.4.2.1)."""

from collections import Counter
from functools import cached_property

import numpy as np

from mimodb.coding.block_code import BlockCode
from mimodb.coding.checks import MAX_MESSAGE
from mimodb.coding.circulants import Circulants
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.nr.graphs import CORE_ROWS, PUNCTURED_COLUMNS, BaseGraph

_FILLER_BELIEF = 1000 * MAX_MESSAGE


class CodeBlock(BlockCode):
    """Rows whose own parity bits are not sent tell a decoder nothing, so they are left out."""

    def __init__(self, k: int, n: int, graph: BaseGraph) -> None:
        self.name, self.k, self.n = f"nr:k={k},n={n}", k, n
        self.graph, self.size = graph, graph.lifting_size(k)
        self._parity_start = graph.message_columns * self.size

    @cached_property
    def _buffer(self) -> np.ndarray:
        """The columns that are sent, once each. A longer block goes round them again."""
        parity = self._parity_start + np.arange(self.graph.rows * self.size)
        return np.append(np.arange(PUNCTURED_COLUMNS * self.size, self.k), parity)[: self.n]

    @cached_property
    def _circulants(self) -> Circulants:
        rows = int(self._buffer[-1]) // self.size + 1 - self.graph.message_columns
        return self.graph.lifted(self.size, max(rows, CORE_ROWS))

    @property
    def sent(self) -> np.ndarray:
        return np.resize(self._buffer, self.n)

    @property
    def kept_messages(self) -> int:
        return self._circulants.kept_messages

    def codewords(self, messages: np.ndarray) -> np.ndarray:
        base = self._circulants.base
        words = np.zeros((base.length * self.size, len(messages)), np.uint8)
        words[: self.k] = messages.T
        _add_parity(self._circulants, words.reshape(base.length, self.size, len(messages)), self.graph.message_columns)
        return np.ascontiguousarray(words.take(self.sent, axis=0).T)

    def beliefs(self, llrs: np.ndarray) -> np.ndarray:
        width, first = self._circulants.base.length, PUNCTURED_COLUMNS * self.size
        beliefs, lap = np.zeros((len(llrs), width * self.size), np.float32), len(self._buffer)
        for start in range(0, self.n, lap):
            message, parity = np.hsplit(llrs[:, start : start + lap], [self.k - first])
            beliefs[:, first : first + message.shape[1]] -= message
            beliefs[:, self._parity_start : self._parity_start + parity.shape[1]] -= parity
        beliefs[:, self.k : self._parity_start] = _FILLER_BELIEF
        return beliefs

    def propagate(self, beliefs: np.ndarray, iterations: int, scale: float, kept: np.ndarray | None) -> np.ndarray:
        return self._circulants.propagate(beliefs, iterations, scale, kept)

    def decisions(self, beliefs: np.ndarray) -> np.ndarray:
        return (beliefs[:, : self.k] < 0).view(np.uint8)

    def parity_check(self) -> tuple[ParityCheck, np.ndarray]:
        """Without the columns of the filler bits."""
        whole, fillers = self._circulants.lifted(), self._parity_start - self.k
        kept = (whole.columns < self.k) | (whole.columns >= self._parity_start)
        columns, sent = (np.where(each < self.k, each, each - fillers) for each in (whole.columns[kept], self.sent))
        matrix = ParityCheck.from_edges(whole.rows[kept], columns, whole.checks, whole.length - fillers)
        return matrix, sent


def _add_parity(circulants: Circulants, words: np.ndarray, known: int) -> None:
    """Fill in all but the first `known` columns of `words`, shape (columns, size, frames).

    In the sum of the core rows, every parity column cancels but one circulant of the first. Each further column then
    is the only unknown of a row.
    """
    base = circulants.base
    rows = [
        list(zip(base.columns[start:stop].tolist(), circulants.shifts[start:stop].tolist(), strict=True))
        for start, stop in zip(base.starts, base.starts[1:], strict=False)
    ]

    def solve(entries: list[tuple[int, int]], unknown: int) -> None:
        own = dict(entries)[unknown]
        for column, shift in entries:
            if column != unknown:
                steps = (shift - own) % circulants.size
                words[unknown, : circulants.size - steps] ^= words[column, steps:]
                words[unknown, circulants.size - steps :] ^= words[column, :steps]

    core = Counter(entry for row in rows[:CORE_ROWS] for entry in row)
    solve([entry for entry, count in core.items() if count % 2], known)
    for row in rows[: CORE_ROWS - 1] + rows[CORE_ROWS:]:
        solve(row, row[-1][0])
