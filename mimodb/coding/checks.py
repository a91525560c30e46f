"""The check-node update, by min-sum with the scale and offset in `min_sum` or, if that is None, by sum-product.

A decoder calls `read_edge` for each edge of a check node, then `combine_edges`, then `update_edge` for each edge. LLRs
have the textbook's sign here, log P(0)/P(1), so that a check node multiplies signs. A variable node's belief is its
current a-posteriori LLR. Each SIMD lane works on a check node of its own, and `flipped(a, b)` is a with its sign
flipped where b is negative.

Sum-product works on the tanh complement, 1 − tanh(|L| / 2). Unlike tanh itself, it loses no accuracy for reliable bits.
"""

import numpy as np

from mimodb.simd import (
    LaneArray,
    Lanes,
    allocating,
    flipped,
    full,
    inline,
    inverse_tanh_complement,
    maximum,
    minimum,
    scratch,
    tanh_complement,
    where,
)

MAX_INPUT = 1e4  # With larger LLRs, adding and removing a message would lose float32 digits.
MAX_MESSAGE = 1e6  # The messages of min-sum would otherwise grow without bound.
_MIN_COMPLEMENT = 1e-30  # This stands for a bit that is certain, and keeps the messages finite.
# The workspace holds three values for each edge: the incoming message, its tanh complement, and the combined tanh
# complement of all other edges.
_INCOMING, _COMPLEMENT, _OTHERS_COMPLEMENT = range(3)

# A summary of incoming messages holds the product of their signs and, for min-sum, their two smallest magnitudes.
Summary = tuple[Lanes, Lanes, Lanes]
MinSumTerms = tuple[float, float] | None


@allocating
def new_workspace(degree: int) -> LaneArray:
    """Return the working memory for one check node with up to `degree` edges."""
    return scratch(3 * degree, np.float32)


@inline
def empty_summary() -> Summary:
    """Return the summary of a check node that has read no edge yet."""
    return full(1.0, np.float32), full(MAX_MESSAGE, np.float32), full(MAX_MESSAGE, np.float32)


@inline
def read_edge(workspace: LaneArray, edge: int, incoming: Lanes, summary: Summary, min_sum: MinSumTerms) -> Summary:
    """Store an edge's variable-to-check message in the workspace, and return the updated summary."""
    sign, least, second = summary
    magnitude = abs(incoming)
    workspace[3 * edge + _INCOMING] = incoming
    if min_sum is None:
        workspace[3 * edge + _COMPLEMENT] = tanh_complement(magnitude)
        return summary
    return flipped(sign, incoming), minimum(least, magnitude), minimum(second, maximum(least, magnitude))


@inline
def combine_edges(workspace: LaneArray, degree: int, summary: Summary, min_sum: MinSumTerms) -> Summary:
    """Store for each edge the combined tanh complement of all other edges, and return the final summary.

    A forward pass combines the edges before each edge, and a backward pass those after it. Two complements a and b
    combine to a + (1 − a) b. Min-sum needs none of this.
    """
    if min_sum is not None:
        return summary
    sign = summary[0]
    before, after = full(_MIN_COMPLEMENT, workspace), full(_MIN_COMPLEMENT, workspace)
    for edge in range(degree):
        complement = workspace[3 * edge + _COMPLEMENT]
        workspace[3 * edge + _OTHERS_COMPLEMENT] = before
        sign = flipped(sign, workspace[3 * edge + _INCOMING])
        before = complement + (1.0 - complement) * before
    for edge in range(degree - 1, -1, -1):
        tanh_after = 1.0 - after
        workspace[3 * edge + _OTHERS_COMPLEMENT] = after + tanh_after * workspace[3 * edge + _OTHERS_COMPLEMENT]
        after += tanh_after * workspace[3 * edge + _COMPLEMENT]
    return sign, summary[1], summary[2]


@inline
def update_edge(workspace: LaneArray, edge: int, summary: Summary, min_sum: MinSumTerms) -> tuple[Lanes, Lanes]:
    """Return an edge's check-to-variable message, and the new belief of its variable node."""
    sign, least, second = summary
    incoming = workspace[3 * edge + _INCOMING]
    if min_sum is None:
        magnitude = inverse_tanh_complement(workspace[3 * edge + _OTHERS_COMPLEMENT])
    else:
        scale, offset = min_sum
        zero = full(0.0, np.float32)
        magnitude = where(
            abs(incoming) == least, maximum(second * scale - offset, zero), maximum(least * scale - offset, zero)
        )
    message = flipped(magnitude, flipped(sign, incoming))
    return message, incoming + message
