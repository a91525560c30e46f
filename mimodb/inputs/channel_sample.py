"""Gathering an array's fading blocks slab by slab: all of them, or a sample of a large one."""

from math import prod
from typing import Any

import numpy as np

from mimodb.errors import MimodbError
from mimodb.files.arrays.stored import Slabs
from mimodb.inputs.axes import DRAWS, Axes
from mimodb.inputs.channel_axes import PART, PATH, SUBCARRIER

MAX_ENTRIES = 1 << 24
_SAMPLED_ENTRIES, _SAMPLED_DRAWS = 1 << 22, 10_000


def sample_of(draws: int, entries: int) -> np.ndarray | None:
    """None if all fit. Else one draw from each of many equal runs, the same ones in every release."""
    if draws * entries <= MAX_ENTRIES:
        return None
    if not (count := min(max(_SAMPLED_ENTRIES // entries, _SAMPLED_DRAWS), MAX_ENTRIES // entries)):
        raise MimodbError(f"one fading block may have at most {MAX_ENTRIES:,} entries, got {entries:,}")
    starts = np.arange(count + 1) * (draws // count) + np.arange(count + 1) * (draws % count) // count
    return starts[:-1] + (np.random.PCG64(0).random_raw(count) % np.diff(starts).astype(np.uint64)).astype(np.int64)


def gathered(slabs: Slabs, shape: tuple[int, ...], axes: Axes, chosen: np.ndarray | None) -> np.ndarray:
    """Of the shape (draws, entries), with a block's subcarriers outermost. Paths are added up."""
    draws, inner, summed = (
        [i for name in names for i, axis in enumerate(axes) if axis == name]
        for names in ([DRAWS], [SUBCARRIER, "rx", "tx"], [PATH, PART])
    )
    draw_shape, inner_shape = [shape[i] for i in draws], [shape[i] for i in inner]
    blocks = np.zeros((*(draw_shape if chosen is None else [len(chosen)]), *inner_shape), np.complex128)
    for box, slab in slabs:
        within: tuple[Any, ...] = tuple(box[i] for i in draws)
        values = slab.transpose(draws + inner + summed)
        if chosen is not None:
            rows, places = _chosen_in(within, draw_shape, chosen)
            values, within = values[places], (rows,)
        if PART in axes:
            values = values * np.array([1, 1j])[box[summed[-1]]]
        total = values.sum(axis=tuple(range(-len(summed), 0)), dtype=np.complex128) if summed else values
        blocks[(*within, *(box[i] for i in inner))] += total
    return blocks.reshape(-1, prod(inner_shape))


def _chosen_in(
    box: tuple[slice, ...], shape: list[int], chosen: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """The rows of the sample that come from a box of draws, and their places in it."""
    first, last = (
        np.ravel_multi_index(corner, shape) for corner in zip(*((s.start, s.stop - 1) for s in box), strict=True)
    )
    rows = np.arange(np.searchsorted(chosen, first), np.searchsorted(chosen, last, side="right"))
    places = np.unravel_index(chosen[rows], shape)
    is_inside = np.all([(own >= s.start) & (own < s.stop) for own, s in zip(places, box, strict=True)], axis=0)
    return rows[is_inside], tuple(own[is_inside] - s.start for own, s in zip(places, box, strict=True))
