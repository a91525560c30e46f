"""Layered sum-product decoding, one frame in each lane.

A check node works on the odds against each sign, e^−|L|. Two combine to (a + b) / (1 + ab), which is kept as a
fraction. Unlike tanh, the odds lose no accuracy for reliable bits, and they cannot overflow.
"""

from typing import NamedTuple

import numpy as np

from mimodb.coding.matrix import ParityCheck
from mimodb.simd import (
    LANES,
    LaneArray,
    Lanes,
    any_lane,
    exp,
    full,
    gather,
    inline,
    kernel,
    log,
    maximum,
    minimum,
    scatter,
    scratch,
    where,
)

_MAX_INPUT = 1e4  # beyond this, adding and removing a message would cost float32 digits
_RESCALE_MASK = 31  # a fraction's terms can double at each edge


class _Check(NamedTuple):
    """Work space for one check node, by edge."""

    incoming: LaneArray
    odds: LaneArray
    numerator: LaneArray  # of the edges before this one
    denominator: LaneArray


def decode(matrix: ParityCheck, llrs: np.ndarray, iterations: int) -> np.ndarray:
    """LLRs log P(1)/P(0) of shape (frames, n) → the LLRs after decoding. Each frame stops at its first codeword."""
    out = np.array(llrs, np.float32, order="C")
    _decode(matrix.starts, matrix.columns, int(np.diff(matrix.starts).max()), iterations, out)
    return out


@inline
def _absorb(numerator: Lanes, denominator: Lanes, odds: Lanes, edge: int) -> tuple[Lanes, Lanes]:
    if edge & _RESCALE_MASK == _RESCALE_MASK:
        numerator, denominator = numerator / denominator, full(1.0, odds)
    return numerator + odds * denominator, denominator + odds * numerator


@inline
def _update_check(
    check: _Check,
    columns: np.ndarray,
    start: int,
    degree: int,
    beliefs: LaneArray,
    messages: LaneArray,
    active: Lanes,
) -> None:
    numerator, denominator, sign = full(0.0, beliefs), full(1.0, beliefs), full(1.0, beliefs)
    for i in range(degree):
        incoming = beliefs[columns[start + i]] - messages[start + i]
        odds = exp(-abs(incoming))
        check.incoming[i], check.odds[i] = incoming, odds
        check.numerator[i], check.denominator[i] = numerator, denominator
        numerator, denominator = _absorb(numerator, denominator, odds, i)
        sign = where(incoming < 0.0, -sign, sign)
    numerator, denominator = full(0.0, beliefs), full(1.0, beliefs)
    for i in range(degree - 1, -1, -1):
        wrong = check.numerator[i] * denominator + check.denominator[i] * numerator
        right = check.denominator[i] * denominator + check.numerator[i] * numerator
        numerator, denominator = _absorb(numerator, denominator, check.odds[i], i)
        check.odds[i] = minimum(right / wrong, 1e26)
    for i in range(degree):
        incoming, column = check.incoming[i], columns[start + i]
        message = log(check.odds[i]) * where(incoming < 0.0, -sign, sign)
        messages[start + i] = message
        beliefs[column] = where(active, incoming + message, beliefs[column])


@inline
def _still_failing(starts: np.ndarray, columns: np.ndarray, beliefs: LaneArray, active: Lanes) -> Lanes:
    """The active lanes in which a check fails or a bit is undecided."""
    worst = full(1.0, beliefs)
    for row in range(len(starts) - 1):
        sign = full(1.0, beliefs)
        for edge in range(starts[row], starts[row + 1]):
            belief = beliefs[columns[edge]]
            sign = where(belief > 0.0, sign, where(belief < 0.0, -sign, 0.0))
        worst = minimum(worst, sign)
        if not any_lane(active & (worst > 0.5)):
            break
    return active & (worst < 0.5)


@kernel
def _decode(starts: np.ndarray, columns: np.ndarray, max_degree: int, iterations: int, llrs: np.ndarray) -> None:
    """Inside, beliefs have the textbook's sign, log P(0)/P(1), so that a check multiplies signs."""
    frames, length = llrs.shape
    beliefs, messages = scratch(length, np.float32), scratch(len(columns), np.float32)
    check = _Check(
        scratch(max_degree, np.float32),
        scratch(max_degree, np.float32),
        scratch(max_degree, np.float32),
        scratch(max_degree, np.float32),
    )
    for first in range(0, frames, LANES):
        for column in range(length):
            beliefs[column] = minimum(maximum(-gather(llrs, (first, column)), -_MAX_INPUT), _MAX_INPUT)
        for edge in range(len(columns)):
            messages[edge] = 0.0
        active = full(1.0, beliefs) > 0.0
        for _ in range(iterations):
            active = _still_failing(starts, columns, beliefs, active)
            if not any_lane(active):
                break
            for row in range(len(starts) - 1):
                _update_check(check, columns, starts[row], starts[row + 1] - starts[row], beliefs, messages, active)
        for column in range(length):
            scatter(llrs, (first, column), -beliefs[column])
