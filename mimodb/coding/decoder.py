"""Layered decoding of any parity-check matrix, one frame in each lane."""

import numpy as np

from mimodb.coding.checks import answer, new_check, with_sign_of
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
    minimum,
    scatter,
    scratch,
    where,
)


def propagate(
    matrix: ParityCheck, beliefs: np.ndarray, iterations: int, scale: float, kept: np.ndarray | None = None
) -> np.ndarray:
    """In place, on log P(0)/P(1) as float32 of shape (frames, n). Returns which frames have stopped at a codeword.

    The checks' messages begin at zero, or as they are in `kept`, of shape (frames, edges), where they then end too.
    """
    solved, degree = np.empty(len(beliefs), np.float32), int(np.diff(matrix.starts).max())
    _decode(matrix.starts, matrix.columns, degree, iterations, scale, beliefs, kept, solved)
    return solved > 0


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
    starts: np.ndarray,
    columns: np.ndarray,
    max_degree: int,
    iterations: int,
    scale: float,
    frames_in_out: np.ndarray,
    kept: np.ndarray | None,
    solved: np.ndarray,
) -> None:
    frames, length = frames_in_out.shape
    beliefs, messages, check = scratch(length, np.float32), scratch(len(columns), np.float32), new_check(max_degree)
    for first in range(0, frames, LANES):
        for column in range(length):
            beliefs[column] = gather(frames_in_out, (first, column))
        for edge in range(len(columns)):
            if kept is None:
                messages[edge] = 0.0
            else:
                messages[edge] = gather(kept, (first, edge))
        active = full(1.0, beliefs) > 0.0
        for iteration in range(iterations + 1):
            active = _still_failing(starts, columns, beliefs, active)
            if iteration == iterations or not any_lane(active):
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
            scatter(frames_in_out, (first, column), beliefs[column])
        scatter(solved, first, where(active, 0.0, full(1.0, beliefs)))
        if kept is not None:
            for edge in range(len(columns)):
                scatter(kept, (first, edge), messages[edge])
