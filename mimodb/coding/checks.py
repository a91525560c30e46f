"""What a check node answers, by the sum-product rule or by normalised min-sum.

Beliefs have the textbook's sign here, log P(0)/P(1), so that a check multiplies signs.
"""

from typing import NamedTuple

import numpy as np

from mimodb.simd import LaneArray, Lanes, exp, full, inline, log, maximum, minimum, scratch, where

MAX_INPUT = 1e4  # beyond this, adding and removing a message would cost float32 digits
MAX_MESSAGE = 1e6  # min-sum's messages would otherwise grow without end
_RESCALE_MASK = 31  # a fraction's terms can double at each edge


class Check(NamedTuple):
    """Work space for one check node, by edge."""

    incoming: LaneArray
    outgoing: LaneArray
    numerator: LaneArray  # of the edges before this one
    denominator: LaneArray


@inline
def new_check(degree: int) -> Check:
    return Check(
        scratch(degree, np.float32),
        scratch(degree, np.float32),
        scratch(degree, np.float32),
        scratch(degree, np.float32),
    )


@inline
def answer(check: Check, degree: int, scale: float) -> None:
    """Set `outgoing` from `incoming`: by min-sum with this `scale` or, if it is 0, by sum-product."""
    if scale:
        _min_sum(check, degree, scale)
    else:
        _sum_product(check, degree)


@inline
def with_sign_of(belief: Lanes, sign: Lanes) -> Lanes:
    """One more factor of a parity check: ±1, or 0 once a bit is undecided."""
    return where(belief > 0.0, sign, where(belief < 0.0, -sign, 0.0))


@inline
def _min_sum(check: Check, degree: int, scale: float) -> None:
    least = second = full(MAX_MESSAGE, check.incoming)
    factor = full(scale, check.incoming)
    for i in range(degree):
        incoming = check.incoming[i]
        least, second = minimum(least, abs(incoming)), minimum(second, maximum(least, abs(incoming)))
        factor = where(incoming < 0.0, -factor, factor)
    for i in range(degree):
        incoming = check.incoming[i]
        check.outgoing[i] = where(abs(incoming) == least, second, least) * where(incoming < 0.0, -factor, factor)


@inline
def _absorb(numerator: Lanes, denominator: Lanes, odds: Lanes, edge: int) -> tuple[Lanes, Lanes]:
    if edge & _RESCALE_MASK == _RESCALE_MASK:
        numerator, denominator = numerator / denominator, full(1.0, odds)
    return numerator + odds * denominator, denominator + odds * numerator


@inline
def _sum_product(check: Check, degree: int) -> None:
    """On the odds against each sign, e^−|L|. Two combine to (a + b) / (1 + ab), which is kept as a fraction.

    Unlike tanh, the odds lose no accuracy for reliable bits, and they cannot overflow.
    """
    incoming, odds, numerators, denominators = check
    numerator, denominator, sign = full(0.0, odds), full(1.0, odds), full(1.0, odds)
    for i in range(degree):
        belief = incoming[i]
        odds[i] = against = exp(-abs(belief))
        numerators[i], denominators[i] = numerator, denominator
        numerator, denominator = _absorb(numerator, denominator, against, i)
        sign = where(belief < 0.0, -sign, sign)
    numerator, denominator = full(0.0, odds), full(1.0, odds)
    for i in range(degree - 1, -1, -1):
        wrong = numerators[i] * denominator + denominators[i] * numerator
        right = denominators[i] * denominator + numerators[i] * numerator
        numerator, denominator = _absorb(numerator, denominator, odds[i], i)
        odds[i] = minimum(right / wrong, 1e26)
    for i in range(degree):
        check.outgoing[i] = log(odds[i]) * where(incoming[i] < 0.0, -sign, sign)
