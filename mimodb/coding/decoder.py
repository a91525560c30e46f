"""Layered decoding of any parity-check matrix, one frame in each lane."""

import numpy as np

from mimodb.coding.checks import MAX_INPUT, answer, new_check, with_sign_of
from mimodb.coding.matrix import ParityCheck
from mimodb.simd import (
    LANES,
    LaneArray,
    Lanes,
    any_lane,
    full,
    gather,
    inline,
    kernel,
    maximum,
    minimum,
    scatter,
    scratch,
    where,
)


def decode(matrix: ParityCheck, llrs: np.ndarray, iterations: int, scale: float = 0.0) -> np.ndarray:
    """LLRs log P(1)/P(0) of shape (frames, n) → the LLRs after decoding. Each frame stops at its first codeword."""
    out = np.array(llrs, np.float32, order="C")
    _decode(matrix.starts, matrix.columns, int(np.diff(matrix.starts).max()), iterations, scale, out)
    return out


@inline
def _still_failing(starts: np.ndarray, columns: np.ndarray, beliefs: LaneArray, active: Lanes) -> Lanes:
    """The active lanes in which a check fails or a bit is undecided."""
    worst = full(1.0, beliefs)
    for row in range(len(starts) - 1):
        sign = full(1.0, beliefs)
        for edge in range(starts[row], starts[row + 1]):
            sign = with_sign_of(beliefs[columns[edge]], sign)
        worst = minimum(worst, sign)
        if not any_lane(active & (worst > 0.5)):
            break
    return active & (worst < 0.5)


@kernel
def _decode(
    starts: np.ndarray, columns: np.ndarray, max_degree: int, iterations: int, scale: float, llrs: np.ndarray
) -> None:
    frames, length = llrs.shape
    beliefs, messages, check = scratch(length, np.float32), scratch(len(columns), np.float32), new_check(max_degree)
    for first in range(0, frames, LANES):
        for column in range(length):
            beliefs[column] = minimum(maximum(-gather(llrs, (first, column)), -MAX_INPUT), MAX_INPUT)
        for edge in range(len(columns)):
            messages[edge] = 0.0
        active = full(1.0, beliefs) > 0.0
        for _ in range(iterations):
            active = _still_failing(starts, columns, beliefs, active)
            if not any_lane(active):
                break
            for row in range(len(starts) - 1):
                start, degree = starts[row], starts[row + 1] - starts[row]
                for i in range(degree):
                    check.incoming[i] = beliefs[columns[start + i]] - messages[start + i]
                answer(check, degree, scale)
                for i in range(degree):
                    message, column = check.outgoing[i], columns[start + i]
                    messages[start + i] = message
                    beliefs[column] = where(active, check.incoming[i] + message, beliefs[column])
        for column in range(length):
            scatter(llrs, (first, column), -beliefs[column])
