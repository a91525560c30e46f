"""The sampling error of an estimate, in a form from which that of a difference follows.

What each sample adds to the error is summed in 250 groups, by the sample's number. Estimates from the same samples then
have like sums, so the squared distance between two sketches is the variance of their difference. That holds for any
overlap of their samples, and for a single block.
"""

from collections.abc import Sequence
from math import gcd, sqrt
from typing import Any, NamedTuple, Self

import numpy as np

GROUPS = 250
ERGODIC = 0.0  # stands for the ε of a sketch that is not of an ε-capacity
# A histogram that is judged on its own samples scatters too much: by one nat² for each cell that holds both bit values.
# Half of that, for the histogram of all blocks, is a real error.
_OVERFIT_PER_CELL = 1 / np.log(2) ** 2
_LEAST_KEPT = 0.12  # of a squared distance, since 250 groups know it no better
# The share of the allowance for bias that is taken as independent between two curves, which makes a correlation of
# 0.75. With it, benchmarks/coverage_study.py finds that 92% to 99% of the gaps' intervals cover.
_OWN_BIAS = 0.5


def aliases_with_groups(cycle: int) -> bool:
    """Whether samples that repeat with this period fall into the same groups again and again.

    The groups would then differ by what repeats, which is no sampling error. Such samples are shuffled first.
    """
    return cycle > 0 and gcd(cycle, GROUPS) > 1


def group_sums(deviations: np.ndarray) -> np.ndarray:
    whole = len(deviations) - len(deviations) % GROUPS
    sums = deviations[:whole].reshape(-1, GROUPS).sum(axis=0, dtype=float)
    sums[: len(deviations) - whole] += deviations[whole:]
    return sums


def block_error_sums(deviations: np.ndarray, mixed_cells: int = 0) -> np.ndarray:
    """What a tally keeps: the scatter, the mixed cells and the groups' sums. Those of several blocks add up."""
    values = np.r_[np.square(deviations).sum(), mixed_cells, group_sums(deviations)].astype(np.float32)
    leading_bits = values[2:].view(np.uint32)
    leading_bits[:] = (leading_bits + 0x1000) & 0xFFFFE000  # the zeros compress
    return values


def mostly_common(first: Any, second: Any, own_share: float) -> Any:
    """The variance of the difference between two errors of these sizes, which have one cause."""
    return (first - second) ** 2 + 2 * own_share**2 * first * second


class PairedErrors(NamedTuple):
    """Of one estimate or, with a leading axis, of several."""

    groups: np.ndarray
    rest: Any  # the sampling error that the groups do not stand for
    bias: Any = 0.0  # what the standard error allows for the estimator's bias
    overfit: Any = 0.0  # the variance in the groups that is no real error
    kept: Any = 1.0  # the share of a squared distance that is real in any case

    @classmethod
    def of_groups(cls, sums: np.ndarray, stderr: float, rest: float, bias: float) -> Self:
        return cls(sums * (stderr / max(sqrt(sums @ sums), 1e-300)), rest, bias)

    @classmethod
    def of_blocks(
        cls, summed: np.ndarray | float, samples: int, noise: float, bias: float = 0.0, mixed_cells: int = 0
    ) -> Self | None:
        """From the sum of the `block_error_sums`es, if any block has one, and the sampling error of all blocks."""
        if not isinstance(summed, np.ndarray):
            return None
        variance, block_cells = min(summed[0] / samples**2, noise**2), summed[1]
        kept = min(max(mixed_cells / 2 / block_cells, _LEAST_KEPT), 1.0) if block_cells else 1.0
        sketch = cls.of_groups(summed[2:], sqrt(variance), sqrt(max(noise**2 - variance, 0)), bias)
        return sketch._replace(overfit=(1 - kept) * block_cells * _OVERFIT_PER_CELL / samples**2, kept=kept)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        values = np.frombuffer(data, "<f4")
        return cls(values[-GROUPS:], *values[:-GROUPS].tolist())

    def to_bytes(self) -> bytes:
        return np.r_[self.rest, self.bias, self.overfit, self.kept, self.groups].astype("<f4").tobytes()

    @classmethod
    def weighted(cls, parts: Sequence[tuple[float, Self]]) -> Self:
        """Of a weighted sum of estimates. What the groups do not show could be the same in all."""
        groups, rest, bias, overfit, kept = 0.0, 0.0, 0.0, 0.0, 1.0
        for weight, part in parts:
            groups, rest, bias = groups + weight * part.groups, rest + weight * part.rest, bias + weight * part.bias
            overfit, kept = overfit + weight**2 * part.overfit, min(kept, part.kept)
        return cls(np.asarray(groups), rest, bias, overfit, kept)

    def variance_of_difference(self, other: Self) -> Any:
        apart = self.groups - other.groups
        distance = np.vecdot(apart, apart, dtype=float)
        real = np.maximum(distance - self.overfit - other.overfit, distance * np.minimum(self.kept, other.kept))
        return real + self.rest**2 + other.rest**2 + mostly_common(self.bias, other.bias, _OWN_BIAS)
