"""Selecting the k children with the least metrics in a breadth-first tree search, in each SIMD lane.

A threshold is sought below which exactly k children lie. That needs only counting, whereas sorting moves data. The
counting works on float32 keys, which are the metrics shifted and scaled so that the k least lie from 0 to 1. Rounding
keeps their order, so it matters only if it makes two children at the threshold tie. The metrics must be finite.
"""

from typing import NamedTuple

import numpy as np

from mimodb.simd import (
    LANES,
    LaneArray,
    Lanes,
    allocating,
    apart,
    cast,
    full,
    inline,
    lane_bits,
    lowest_bit,
    maximum,
    minimum,
    scratch,
    store,
    where,
)

_DIGITS, _WORD = 16, 64  # A child is marked by a binary digit of a float32, and four of those make an integer.
_TOP = 1.125  # At least k keys lie below this.
_LEAST_SPAN = 1e-290
_CAUTION = 0.2  # This share of an interpolated threshold is the middle of its interval, which therefore always shrinks.


class Selection(NamedTuple):
    """The metrics to select from, the result, and work space."""

    children: LaneArray
    chosen: np.ndarray  # (k, LANES): the indices of the selected children
    keys: LaneArray  # one for each child
    marks: np.ndarray  # for every _DIGITS children, a number whose binary digits say which of them are chosen


@allocating
def new_selection(k: int, size: int) -> Selection:
    """Allocate a selection of `k` among the `size` children of each of up to `k` parents."""
    marks = np.zeros(((k * size + _WORD) // _DIGITS, LANES), np.float32)
    return Selection(scratch(k * size, np.float64), np.zeros((k, LANES)), scratch(k * size, np.float32), marks)


@apart
def _set_keys(selection: Selection, parents: int, size: int) -> None:
    """Map the least metric to the key 0, and one that at least k children do not exceed to the key 1.

    With k parents, the worst of their best children is such a metric. With fewer, it is the worst of all children.
    """
    children = selection.children
    least, largest = full(np.inf, children), full(0.0, children)
    for parent in range(parents):
        best = children[parent * size]
        for child in range(parent * size + 1, (parent + 1) * size):
            best = minimum(best, children[child])
        least, largest = minimum(least, best), maximum(largest, best)
    for child in range(parents * size if parents < len(selection.chosen) else 0):
        largest = maximum(largest, children[child])
    scale = 1.0 / maximum(largest - least, _LEAST_SPAN)
    for child in range(parents * size):
        selection.keys[child] = cast((children[child] - least) * scale, np.float32)


@inline
def _count_below(keys: LaneArray, count: int, threshold: Lanes) -> Lanes:
    """Return how many of the first `count` keys, which must be an even number, are below the threshold."""
    one = full(1.0, keys)
    even, odd = full(0.0, keys), full(0.0, keys)
    for pair in range(count // 2):
        even += where(keys[2 * pair] < threshold, one, 0.0)
        odd += where(keys[2 * pair + 1] < threshold, one, 0.0)
    return even + odd


@inline
def _threshold(keys: LaneArray, count: int, k: int) -> tuple[Lanes, Lanes]:
    """Return a threshold with at most `k` keys below it, and how many that equal it are needed to make up `k`."""
    low, high = full(0.0, keys), full(_TOP, keys)
    below_low, below_high = full(0.0, keys), full(max(0.5 * count, k + 1.0), keys)
    while True:
        middle = (low + high) * 0.5
        is_open = (low < middle) & (middle < high)
        if not lane_bits(is_open):
            return low, float(k) - below_low
        share = (float(k) - below_low) / (below_high - below_low)
        guess = low + (high - low) * (share * (1 - _CAUTION) + 0.5 * _CAUTION)
        guess = where((low < guess) & (guess < high), guess, middle)
        below = _count_below(keys, count, guess)
        is_low, is_high = is_open & (below < k + 0.5), is_open & (below > k - 0.5)
        low, below_low = where(is_low, guess, low), where(is_low, below, below_low)
        high, below_high = where(is_high, guess, high), where(is_high, below, below_high)


@inline
def _mark(selection: Selection, count: int, threshold: Lanes, ties: Lanes) -> None:
    """Mark the keys below the threshold, and the first `ties` of those that equal it, which are moved below it."""
    keys = selection.keys
    one = full(1.0, keys)
    for child in range(count if lane_bits(ties > 0.0) else 0):
        is_taken = (keys[child] == threshold) & (ties > 0.0)
        keys[child], ties = where(is_taken, -1.0, keys[child]), ties - where(is_taken, one, 0.0)
    for start in range(0, (count + _WORD - 1) // _WORD * _WORD, _DIGITS):
        digits = full(0.0, keys)
        for child in range(min(start + _DIGITS, count) - 1, start - 1, -1):
            digits = digits * 2.0 + where(keys[child] < threshold, one, 0.0)
        store(selection.marks, start // _DIGITS * LANES, digits)


@inline
def select(selection: Selection, parents: int, size: int) -> int:
    """Choose the k least of the `size` children of each of the `parents`, or all if they are fewer, and count them.

    Among equal metrics, the earlier child goes first.
    """
    chosen, count = selection.chosen, parents * size
    if count <= len(chosen):
        for child in range(count):
            store(chosen, child * LANES, full(float(child), chosen))
        return count
    _set_keys(selection, parents, size)
    _mark(selection, count, *_threshold(selection.keys, count, len(chosen)))
    for lane in range(LANES):
        place = np.uint64(0)
        for start in range(0, count, _WORD):
            word = np.int64(0)
            for shift in range(0, _WORD, _DIGITS):
                word |= np.int64(selection.marks[np.uint64((start + shift) // _DIGITS), lane]) << shift
            while word:
                chosen[place, lane] = start + lowest_bit(word)
                word &= word - 1
                place += np.uint64(1)
    return len(chosen)
