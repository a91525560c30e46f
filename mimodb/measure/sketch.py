"""The sampling error of an estimate, in a form from which that of a difference follows.

What each sample adds to the error is summed in 250 groups, by the sample's number. Estimates from the same samples then
have like sums, so the squared distance between two sketches is the variance of their difference. That holds for any
overlap of their samples, and for a single block.
"""

from collections.abc import Sequence
from math import sqrt
from typing import Any, NamedTuple, Self

import numpy as np

GROUPS = 250
ERGODIC = 0.0  # stands for the ε of a sketch that is not of an ε-capacity
# A histogram that is judged on its own samples scatters too much: by one nat² for each cell that holds both bit values.
# Half of that, for the histogram of all blocks, is a real error.
_OVERFIT_PER_CELL = 1 / np.log(2) ** 2
_LEAST_KEPT = 0.12  # of a squared distance, since 250 groups know it no better


def group_sums(deviations: np.ndarray) -> np.ndarray:
    return np.bincount(np.arange(len(deviations)) % GROUPS, deviations, GROUPS)


def block_sketch(deviations: np.ndarray, mixed_cells: int = 0) -> np.ndarray:
    """What a tally keeps: the scatter, the mixed cells and the groups' sums. Those of several blocks add up."""
    values = np.r_[np.square(deviations).sum(), mixed_cells, group_sums(deviations)].astype(np.float32)
    leading_bits = values[2:].view(np.uint32)
    leading_bits[:] = (leading_bits + 0x1000) & 0xFFFFE000  # the zeros compress
    return values


class Sketch(NamedTuple):
    """Of one estimate or, with a leading axis, of several."""

    groups: np.ndarray
    rest: Any  # the standard error that the groups do not stand for
    overfit: Any = 0.0  # the variance in the groups that is no real error
    kept: Any = 1.0  # the share of a squared distance that is real in any case

    @classmethod
    def of_groups(cls, sums: np.ndarray, stderr: float, rest: float) -> Self:
        return cls(sums * (stderr / max(sqrt(sums @ sums), 1e-300)), rest)

    @classmethod
    def of_blocks(cls, summed: np.ndarray | float, samples: int, stderr: float, mixed_cells: int = 0) -> Self | None:
        """From the sum of the `block_sketch`es, if any block has one, and the estimate from all blocks."""
        if not isinstance(summed, np.ndarray):
            return None
        variance, block_cells = min(summed[0] / samples**2, stderr**2), max(summed[1], 1)
        kept = min(max(mixed_cells / 2 / block_cells, _LEAST_KEPT), 1.0) if summed[1] else 1.0
        sketch = cls.of_groups(summed[2:], sqrt(variance), sqrt(max(stderr**2 - variance, 0)))
        return sketch._replace(overfit=(1 - kept) * block_cells * _OVERFIT_PER_CELL / samples**2, kept=kept)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        values = np.frombuffer(data, "<f4")
        return cls(values[3:], *values[:3].tolist())

    def to_bytes(self) -> bytes:
        return np.r_[self.rest, self.overfit, self.kept, self.groups].astype("<f4").tobytes()

    @classmethod
    def weighted(cls, parts: Sequence[tuple[float, Self]]) -> Self:
        """Of a weighted sum of estimates. What is no sampling error could be the same in all."""
        groups, rest, overfit, kept = 0.0, 0.0, 0.0, 1.0
        for weight, part in parts:
            groups, rest = groups + weight * part.groups, rest + weight * part.rest
            overfit, kept = overfit + weight**2 * part.overfit, min(kept, part.kept)
        return cls(np.asarray(groups), rest, overfit, kept)

    def error_of_difference(self, other: Self) -> Any:
        apart = self.groups - other.groups
        distance = np.vecdot(apart, apart)
        real = np.maximum(distance - self.overfit - other.overfit, distance * np.minimum(self.kept, other.kept))
        return np.sqrt(real + self.rest**2 + other.rest**2)
