"""EXIT curves: extrinsic against prior information, and the area under it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.special import roots_hermitenorm

from mimodb.files.packing import pack
from mimodb.measure.capacity import Capacity
from mimodb.measure.histogram import Histogram
from mimodb.measure.paired_errors import PairedErrors, block_error_sums

LEVELS = np.arange(11) / 10  # of prior information
_SIMPSON = np.array([1, 4, 2, 4, 2, 4, 2, 4, 2, 4, 1]) / 30
_GREGORY = np.array([9, 28, 23, 24, 24, 24, 24, 24, 23, 28, 9]) / 240  # of the same order, with other errors


@cache
def gaussian_spread(information: float) -> float:
    """The σ at which LLRs of mean ±σ²/2 and variance σ² have this information, between 0 and 1.

    >>> round(gaussian_spread(0.5), 3)
    2.044
    """
    noise, weights = roots_hermitenorm(100)

    def surplus(sigma: float) -> float:
        return 1 - np.average(np.logaddexp(0, -sigma * (sigma / 2 + noise)), weights=weights) / np.log(2) - information

    from scipy.optimize import brentq  # a slow import, which most commands can do without

    return float(brentq(surplus, 0, 20))


@dataclass(frozen=True)
class Transfer:
    """The tally of an EXIT experiment: a histogram for each of the `LEVELS`, all of the same vectors."""

    samples: int
    packed: np.ndarray  # the histograms' bytes, one after another
    ends: np.ndarray
    sketch: np.ndarray  # of the area
    is_shuffled: bool = False  # as for a histogram

    @classmethod
    def of(cls, levels: Sequence[tuple[Histogram, np.ndarray]]) -> Self:
        """From the histograms with their deviations. One that counts only some of the bits weighs those more."""
        parts, deviations = [pack(histogram) for histogram, _ in levels], np.array([each for _, each in levels])
        counted = np.array([histogram.counts.sum() / len(histogram.counts) for histogram, _ in levels])
        samples, ends = deviations.shape[1], np.cumsum([0, *map(len, parts)])
        sketch = block_error_sums((_SIMPSON * samples / counted) @ deviations)
        return cls(samples, np.frombuffer(b"".join(parts), "V1"), ends, sketch)

    @property
    def histograms(self) -> list[bytes]:
        return [self.packed[start:stop].tobytes() for start, stop in pairwise(self.ends)]


def area(
    levels: Sequence[Capacity], summed_sketch: np.ndarray, samples: int
) -> tuple[float, float, PairedErrors | None]:
    """R0 times the area, by Simpson's rule, with its standard error and its sketch.

    The levels share their vectors, so their errors add up to more than independent ones would.
    """
    values, stderrs = np.array([each[:2] for each in levels]).T
    biases = np.array([each.sketch.bias if each.sketch else 0.0 for each in levels])
    noise = float(np.sqrt(max(summed_sketch[0] / samples**2, _SIMPSON**2 @ (stderrs**2 - biases**2))))
    allowance = float(np.hypot(_SIMPSON @ biases, (_SIMPSON - _GREGORY) @ values / 2))
    sketch = PairedErrors.of_blocks(summed_sketch, samples, noise, allowance)
    return float(_SIMPSON @ values), float(np.hypot(noise, allowance)), sketch
