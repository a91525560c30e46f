"""What a check node answers, by normalised min-sum with a `scale` or, if that is None, by the sum-product rule.

A decoder has a check `hear` each edge, `combine` them, and `answer` each. Beliefs have the textbook's sign here,
log P(0)/P(1), so that a check multiplies signs.

Sum-product works on doubts, 1 − tanh(|L| / 2). Unlike tanh itself, they lose no accuracy for reliable bits.
"""

import numpy as np

from mimodb.simd import (
    LaneArray,
    Lanes,
    allocating,
    doubt_of,
    flipped,
    full,
    inline,
    magnitude_of,
    maximum,
    minimum,
    scratch,
    where,
)

MAX_INPUT = 1e4  # beyond this, adding and removing a message would cost float32 digits
MAX_MESSAGE = 1e6  # min-sum's messages would otherwise grow without end
_CERTAIN = 1e-30
_INCOMING, _OWN, _OTHERS = range(3)  # the last two are doubts

Summary = tuple[Lanes, Lanes, Lanes]  # the product of the signs; for min-sum, the two least magnitudes


@allocating
def new_check(degree: int) -> LaneArray:
    """Work space for one check node."""
    return scratch(3 * degree, np.float32)


@inline
def silence() -> Summary:
    return full(1.0, np.float32), full(MAX_MESSAGE, np.float32), full(MAX_MESSAGE, np.float32)


@inline
def hear(check: LaneArray, edge: int, incoming: Lanes, heard: Summary, scale: float | None) -> Summary:
    (sign, least, second), magnitude = heard, abs(incoming)
    check[3 * edge + _INCOMING] = incoming
    if scale is None:
        check[3 * edge + _OWN] = doubt_of(magnitude)
        return heard
    return flipped(sign, incoming), minimum(least, magnitude), minimum(second, maximum(least, magnitude))


@inline
def combine(check: LaneArray, degree: int, heard: Summary, scale: float | None) -> Summary:
    """An edge's answer joins the doubts before it with those after it."""
    if scale is not None:
        return heard
    sign, before, after = heard[0], full(_CERTAIN, check), full(_CERTAIN, check)
    for edge in range(degree):
        own, check[3 * edge + _OTHERS] = check[3 * edge + _OWN], before
        sign, before = flipped(sign, check[3 * edge + _INCOMING]), own + (1.0 - own) * before
    for edge in range(degree - 1, -1, -1):
        trust = 1.0 - after
        check[3 * edge + _OTHERS] = after + trust * check[3 * edge + _OTHERS]
        after += trust * check[3 * edge + _OWN]
    return sign, heard[1], heard[2]


@inline
def answer(check: LaneArray, edge: int, heard: Summary, scale: float | None) -> tuple[Lanes, Lanes]:
    """The message, and the new belief."""
    (sign, least, second), incoming = heard, check[3 * edge + _INCOMING]
    if scale is None:
        magnitude = magnitude_of(check[3 * edge + _OTHERS])
    else:
        magnitude = where(abs(incoming) == least, second * scale, least * scale)
    message = flipped(magnitude, flipped(sign, incoming))
    return message, incoming + message
