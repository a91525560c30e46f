"""Layered belief propagation for any parity-check matrix.

Each SIMD lane decodes one frame (one received word), and takes the next frame when it has finished. A belief is a bit's
current LLR log P(0)/P(1). Row i of the matrix has its ones in the columns `columns[starts[i] : starts[i + 1]]`.
"""

import numpy as np

from mimodb.coding.checks import MinSumTerms, combine_edges, empty_summary, new_workspace, read_edge, update_edge
from mimodb.coding.matrix import ParityCheck
from mimodb.coding.rules import Decoding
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

_PREFETCH_EDGES = 32  # A long code's beliefs and messages do not fit the CPU cache, so they are fetched ahead.
_QUICK_TEST_CHECKS = 256  # A frame that is far from solved nearly always fails one of this many checks.
_IDLE = -1


def propagate(
    matrix: ParityCheck, beliefs: np.ndarray, decoding: Decoding, saved_messages: np.ndarray | None = None
) -> np.ndarray:
    """Decode `beliefs` in place, and return whether each frame has stopped at a codeword.

    Args:
        matrix: The parity-check matrix.
        beliefs: The LLRs log P(0)/P(1), as float32 of shape (frames, columns).
        decoding: The check-node rule, and the most iterations for a frame.
        saved_messages: The check-to-variable messages to start from, shape (frames, edges). Those of the unsolved
            frames are updated in place. If it is None, the messages start at zero.
    """
    solved = np.empty(len(beliefs), bool)
    degree = int(np.diff(matrix.starts).max())
    graph = matrix.starts.astype(np.uint32), np.pad(matrix.columns, (0, _PREFETCH_EDGES)).astype(np.uint32)
    lanes = aligned_zeros(matrix.length), aligned_zeros(len(matrix.columns)), np.empty(matrix.length, np.uint16)
    saved_messages = np.empty((len(beliefs), 0), np.float32) if saved_messages is None else saved_messages
    _decode(*graph, *lanes, degree, decoding.iterations, decoding.min_sum, beliefs, saved_messages, solved)
    return solved


@inline
def _failing_lanes(
    starts: np.ndarray, columns: np.ndarray, beliefs: np.ndarray, hard_bits: np.ndarray, busy: int
) -> int:
    """Return a bit mask of the lanes in which a check fails or a belief is exactly zero.

    Only the bits of the lanes in the mask `busy` are reliable. `hard_bits` is working memory with an entry for each
    column.
    """
    failing = 0
    for row in range(min(len(starts) - 1, _QUICK_TEST_CHECKS)):
        sign = full(1.0, beliefs)
        for edge in range(starts[row], starts[row + 1]):
            sign = flipped(sign, load(beliefs, columns[edge] * LANES))
        failing |= lane_bits(sign < 0.0)
        if failing & busy == busy:
            return failing
    weakest = full(1.0, beliefs)
    for column in range(len(hard_bits)):
        belief = load(beliefs, column * LANES)
        hard_bits[column] = lane_bits(belief < 0.0)
        weakest = minimum(weakest, abs(belief))
    failing |= lane_bits(weakest == 0.0)
    for row in range(len(starts) - 1):
        parity = 0
        for edge in range(starts[row], starts[row + 1]):
            parity ^= hard_bits[columns[edge]]
        failing |= parity
        if failing & busy == busy:
            break
    return failing


@inline
def _copy_to_lane(lanes: np.ndarray, lane: int, values: np.ndarray) -> None:
    """Copy one frame's `values` into one lane of the flat array `lanes`, whose layout is (values, LANES)."""
    for i in range(len(values)):
        lanes[i * LANES + lane] = values[i]


@inline
def _copy_from_lane(lanes: np.ndarray, lane: int, values: np.ndarray) -> None:
    """Copy one lane of the flat array `lanes`, whose layout is (values, LANES), into one frame's `values`."""
    for i in range(len(values)):
        values[i] = lanes[i * LANES + lane]


@apart
def _iterate(
    starts: np.ndarray,
    columns: np.ndarray,
    beliefs: np.ndarray,
    messages: np.ndarray,
    weight: Lanes,
    workspace: LaneArray,
    min_sum: MinSumTerms,
) -> None:
    """Update every check node once, in all lanes. A lane whose `weight` is 0 ignores its old messages."""
    for row in range(len(starts) - 1):
        start = starts[row]
        degree = np.int64(starts[row + 1]) - starts[row]
        summary = empty_summary()
        for i in range(degree):
            prefetch(beliefs, columns[start + i + _PREFETCH_EDGES] * LANES)
            prefetch(messages, (start + i + _PREFETCH_EDGES // 2) * LANES)
            incoming = load(beliefs, columns[start + i] * LANES) - weight * load(messages, (start + i) * LANES)
            summary = read_edge(workspace, i, incoming, summary, min_sum)
        summary = combine_edges(workspace, degree, summary, min_sum)
        for i in range(degree - 1, -1, -1):  # The last edge goes first, as an accumulator's next check needs it.
            message, belief = update_edge(workspace, i, summary, min_sum)
            store(messages, (start + i) * LANES, message)
            store(beliefs, columns[start + i] * LANES, belief)


@kernel
def _decode(
    starts: np.ndarray,
    columns: np.ndarray,
    beliefs: np.ndarray,
    messages: np.ndarray,
    hard_bits: np.ndarray,
    max_degree: int,
    iterations: int,
    min_sum: MinSumTerms,
    frame_beliefs: np.ndarray,
    saved_messages: np.ndarray,
    solved: np.ndarray,
) -> None:
    """Decode `frame_beliefs`, shape (frames, columns), in place, and set `solved` for each frame.

    `beliefs`, `messages` and `hard_bits` are working memory for the frames that are in the lanes.
    """
    frames = np.full(LANES, _IDLE)
    iterations_done = np.zeros(LANES, np.int64)
    weights = np.ones(LANES, np.float32)  # A weight is 0 while a lane still holds the previous frame's messages.
    workspace = new_workspace(max_degree)
    next_frame = 0
    busy = 0
    while True:
        for lane in range(LANES):
            if frames[lane] == _IDLE and next_frame < len(solved):
                _copy_to_lane(beliefs, lane, frame_beliefs[next_frame])
                _copy_to_lane(messages, lane, saved_messages[next_frame])
                frames[lane] = next_frame
                iterations_done[lane] = 0
                weights[lane] = saved_messages.shape[1] > 0
                next_frame += 1
                busy |= 1 << lane
        failing = _failing_lanes(starts, columns, beliefs, hard_bits, busy)
        busy_before = busy
        for lane in range(LANES):
            frame = frames[lane]
            is_failing = failing >> lane & 1
            if frame != _IDLE and (not is_failing or iterations_done[lane] == iterations):
                _copy_from_lane(beliefs, lane, frame_beliefs[frame])
                if is_failing:
                    _copy_from_lane(messages, lane, saved_messages[frame])
                solved[frame] = not is_failing
                frames[lane] = _IDLE
                busy ^= 1 << lane
        if busy != busy_before and next_frame < len(solved):  # Refill the free lanes before the next iteration.
            continue
        if not busy:
            return
        _iterate(starts, columns, beliefs, messages, load(weights, 0), workspace, min_sum)
        for lane in range(LANES):
            iterations_done[lane] += 1
            weights[lane] = 1.0
