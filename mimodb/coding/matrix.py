"""A sparse parity-check matrix."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

MAX_EDGES = 2_000_000  # the most ones that a user's matrix may have


@dataclass(frozen=True, eq=False)
class ParityCheck:
    """A binary matrix in compressed sparse row form.

    Row i has its ones in the columns `columns[starts[i] : starts[i + 1]]`, which are in ascending order.
    """

    length: int  # the number of columns
    starts: np.ndarray
    columns: np.ndarray
    punctured: np.ndarray | int = 0  # the columns that are not sent, if there are any

    @classmethod
    def from_edges(cls, rows: np.ndarray, columns: np.ndarray, checks: int, length: int) -> Self:
        """Return the matrix of shape (checks, length) that has a one at each (rows[i], columns[i])."""
        starts = np.append(0, np.bincount(rows, minlength=checks).cumsum())
        return cls(length, starts.astype(np.int64), columns[np.lexsort((columns, rows))].astype(np.int64))

    @property
    def checks(self) -> int:
        """The number of rows."""
        return len(self.starts) - 1

    @cached_property
    def sent(self) -> np.ndarray:
        """The columns that are not punctured, in ascending order."""
        return np.setdiff1d(np.arange(self.length), self.punctured if np.ndim(self.punctured) else [])

    @property
    def rows(self) -> np.ndarray:
        """The row of each entry of `columns`."""
        return np.repeat(np.arange(self.checks), np.diff(self.starts))

    def transposed(self) -> Self:
        return self.from_edges(self.columns, self.rows, self.length, self.checks)
