"""Layered decoding of any parity-check matrix. Each lane has a frame, and takes the next when that is finished."""

import numpy as np

from mimodb.coding.checks import answer, combine, hear, new_check, silence
from mimodb.coding.matrix import ParityCheck
from mimodb.simd import (
    LANES,
    LaneArray,
    Lanes,
    aligned_zeros,
    apart,
    flipped,
    full,
    inline,
    kernel,
    lane_bits,
    load,
    minimum,
    prefetch,
    store,
)

_AHEAD = 32  # edges, since a long code's beliefs and messages do not fit the cache
_GLANCE = 256  # checks, among which a frame that is far from solved nearly always fails one
_IDLE = -1


def propagate(
    matrix: ParityCheck, beliefs: np.ndarray, iterations: int, scale: float, kept: np.ndarray | None = None
) -> np.ndarray:
    """In place, on log P(0)/P(1) as float32 of shape (frames, n). Returns which frames have stopped at a codeword.

    The checks' messages begin at zero, or as they are in `kept`, of shape (frames, edges), where they then end too.
    """
    solved, degree = np.empty(len(beliefs), bool), int(np.diff(matrix.starts).max())
    graph = matrix.starts.astype(np.uint32), np.pad(matrix.columns, (0, _AHEAD)).astype(np.uint32)
    lanes = aligned_zeros(matrix.length), aligned_zeros(len(matrix.columns)), np.empty(matrix.length, np.uint16)
    kept = np.empty((len(beliefs), 0), np.float32) if kept is None else kept
    _decode(*graph, *lanes, degree, iterations, scale or None, beliefs, kept, solved)
    return solved


@inline
def _failing(starts: np.ndarray, columns: np.ndarray, beliefs: np.ndarray, ones: np.ndarray, busy: int) -> int:
    """A bit for each lane, set among the `busy` ones where a check fails or a bit is undecided."""
    failing = 0
    for row in range(min(len(starts) - 1, _GLANCE)):
        sign = full(1.0, beliefs)
        for edge in range(starts[row], starts[row + 1]):
            sign = flipped(sign, load(beliefs, columns[edge] * LANES))
        failing |= lane_bits(sign < 0.0)
        if failing & busy == busy:
            return failing
    weakest = full(1.0, beliefs)
    for column in range(len(ones)):
        belief = load(beliefs, column * LANES)
        ones[column], weakest = lane_bits(belief < 0.0), minimum(weakest, abs(belief))
    failing |= lane_bits(weakest == 0.0)
    for row in range(len(starts) - 1):
        parity = 0
        for edge in range(starts[row], starts[row + 1]):
            parity ^= ones[columns[edge]]
        failing |= parity
        if failing & busy == busy:
            break
    return failing


@inline
def _enter(lanes: np.ndarray, lane: int, values: np.ndarray) -> None:
    for i in range(len(values)):
        lanes[i * LANES + lane] = values[i]


@inline
def _leave(lanes: np.ndarray, lane: int, values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = lanes[i * LANES + lane]


@apart
def _iterate(
    starts: np.ndarray,
    columns: np.ndarray,
    beliefs: np.ndarray,
    messages: np.ndarray,
    weight: Lanes,
    check: LaneArray,
    scale: float | None,
) -> None:
    for row in range(len(starts) - 1):
        start, degree, heard = starts[row], np.int64(starts[row + 1]) - starts[row], silence()
        for i in range(degree):
            prefetch(beliefs, columns[start + i + _AHEAD] * LANES)
            prefetch(messages, (start + i + _AHEAD // 2) * LANES)
            incoming = load(beliefs, columns[start + i] * LANES) - weight * load(messages, (start + i) * LANES)
            heard = hear(check, i, incoming, heard, scale)
        heard = combine(check, degree, heard, scale)
        for i in range(degree - 1, -1, -1):  # the next check of a staircase waits for the last
            message, belief = answer(check, i, heard, scale)
            store(messages, (start + i) * LANES, message)
            store(beliefs, columns[start + i] * LANES, belief)


@kernel
def _decode(
    starts: np.ndarray,
    columns: np.ndarray,
    beliefs: np.ndarray,
    messages: np.ndarray,
    ones: np.ndarray,
    max_degree: int,
    iterations: int,
    scale: float | None,
    frames_in_out: np.ndarray,
    kept: np.ndarray,
    solved: np.ndarray,
) -> None:
    frames, ages = np.full(LANES, _IDLE), np.zeros(LANES, np.int64)
    weights = np.ones(LANES, np.float32)  # 0 where the messages are still those of the frame before
    check, waiting, busy = new_check(max_degree), 0, 0
    while True:
        for lane in range(LANES):
            if frames[lane] == _IDLE and waiting < len(solved):
                _enter(beliefs, lane, frames_in_out[waiting])
                _enter(messages, lane, kept[waiting])
                frames[lane], ages[lane], weights[lane] = waiting, 0, kept.shape[1] > 0
                waiting, busy = waiting + 1, busy | 1 << lane
        failing, before = _failing(starts, columns, beliefs, ones, busy), busy
        for lane in range(LANES):
            frame, is_failing = frames[lane], failing >> lane & 1
            if frame != _IDLE and (not is_failing or ages[lane] == iterations):
                _leave(beliefs, lane, frames_in_out[frame])
                if is_failing:
                    _leave(messages, lane, kept[frame])
                solved[frame], frames[lane], busy = not is_failing, _IDLE, busy ^ 1 << lane
        if busy != before and waiting < len(solved):
            continue
        if not busy:
            return
        _iterate(starts, columns, beliefs, messages, load(weights, 0), check, scale)
        for lane in range(LANES):
            ages[lane], weights[lane] = ages[lane] + 1, 1.0
