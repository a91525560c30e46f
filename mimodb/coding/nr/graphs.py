"""The two base graphs and their lifting (TS 38.212, sections 5.2.2 and 5.3.2)."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from mimodb.coding.circulants import Circulants
from mimodb.coding.matrix import ParityCheck

CORE_ROWS = 4  # These first rows share their parity columns. Each later row adds one that no other row has.
PUNCTURED_COLUMNS = 2  # The first two columns of a base graph are never sent.
# This maps each lifting size to its set index (table 5.3.2-1).
_SET_OF_SIZE = {
    size: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for size in (base << doublings for doublings in range(8))
    if size <= 384
}


@dataclass(frozen=True)
class BaseGraph:
    """The dimensions of LDPC base graph 1 or 2."""

    number: int
    rows: int
    message_columns: int
    most_bits: int  # the most message bits in a code block, K_cb
    # For each redundancy version, the start in the circular buffer, in multiples of Z (table 5.4.2.1-2).
    buffer_starts: tuple[int, ...]

    def lifting_size(self, bits: int) -> int:
        """Return the lifting size Z for a code block with this many message bits."""
        # This is K_b of section 5.2.2, the number of base columns that the message may fill.
        columns = 22 if self.number == 1 else 10 if bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6
        return min(size for size in _SET_OF_SIZE if columns * size >= bits)

    def lifted(self, size: int, rows: int) -> Circulants:
        """Return the graph's first `rows` rows and the columns that they use, lifted to circulants of this `size`."""
        entries = _entries()[self.number - 1]
        row, column, *shifts = entries[entries[:, 0] < rows].T
        base = ParityCheck.from_edges(row, column, rows, self.message_columns + rows)
        return Circulants(base, shifts[_SET_OF_SIZE[size]] % size, size)


_FIRST = BaseGraph(1, 46, 22, 8448, (0, 17, 33, 56))
_SECOND = BaseGraph(2, 42, 10, 3840, (0, 13, 25, 43))


def graph_for(bits: int, rate: float) -> BaseGraph:
    """Return the base graph for a message of this many bits at this code rate (TS 38.212, section 7.2.2)."""
    return _SECOND if bits <= 292 or (bits <= 3824 and rate <= 0.67) or rate <= 0.25 else _FIRST


@cache
def _entries() -> list[np.ndarray]:
    """Return an array of shape (entries, 10) for each base graph: an entry's row, its column and its eight shifts."""
    graphs = []
    for text in Path(__file__).with_name("base_graphs.txt").read_text("utf-8").split("\n\n"):
        lines = [line for line in text.splitlines() if not line.startswith("#")]
        entries = []
        for row, line in enumerate(lines):
            for column, _, shifts in (entry.partition(":") for entry in line.split()):
                entries.append([row, int(column), *(map(int, shifts.split(",")) if shifts else [0] * 8)])
        graphs.append(np.array(entries))
    return graphs
