"""Reading the fading blocks of a channel array tile by tile: all of them, or a sample if the array is large.

A tile is a rectangular part of the array, and its box is its slices within the array. A draw is one fading block.
`axes` names each axis, and those named `DRAWS` count the draws.
"""

from math import prod
from typing import Any

import numpy as np

from mimodb.errors import MimodbError
from mimodb.files.arrays.stored import Slabs
from mimodb.inputs.axes import DRAWS, Axes
from mimodb.inputs.channel_axes import PART, PATH, SUBCARRIER

MAX_ENTRIES = 1 << 24  # An array with more complex entries is sampled.
# A sample has this many entries or this many draws, whichever is more, but at most `MAX_ENTRIES` entries.
_SAMPLED_ENTRIES = 1 << 22
_SAMPLED_DRAWS = 10_000


def sample_draws(draws: int, entries: int) -> np.ndarray | None:
    """Return the sorted indices of the draws to keep, or None if all `draws` of `entries` numbers each fit.

    The draws are cut into runs of nearly equal length, and one is picked from each run. The picks never change.
    """
    if draws * entries <= MAX_ENTRIES:
        return None
    if not (count := min(max(_SAMPLED_ENTRIES // entries, _SAMPLED_DRAWS), MAX_ENTRIES // entries)):
        raise MimodbError(f"one fading block may have at most {MAX_ENTRIES:,} entries, got {entries:,}")
    starts = np.arange(count + 1) * (draws // count) + np.arange(count + 1) * (draws % count) // count
    return starts[:-1] + (np.random.PCG64(0).random_raw(count) % np.diff(starts).astype(np.uint64)).astype(np.int64)


def gather_draws(tiles: Slabs, shape: tuple[int, ...], axes: Axes, chosen: np.ndarray | None) -> np.ndarray:
    """Assemble the tiles of an array into a complex array of the shape (draws, subcarriers · rx · tx).

    Paths are added up, and real and imaginary parts are joined. `chosen` holds the sorted indices of the draws to keep,
    or is None to keep all.
    """
    draws, inner, summed = (
        [i for name in names for i, axis in enumerate(axes) if axis == name]
        for names in ([DRAWS], [SUBCARRIER, "rx", "tx"], [PATH, PART])
    )
    draw_shape = [shape[i] for i in draws]
    inner_shape = [shape[i] for i in inner]
    fading_blocks = np.zeros((*(draw_shape if chosen is None else [len(chosen)]), *inner_shape), np.complex128)
    for box, tile in tiles:
        draw_index: tuple[Any, ...] = tuple(box[i] for i in draws)
        values = tile.transpose(draws + inner + summed)
        if chosen is not None:
            rows, offsets = _chosen_in(draw_index, draw_shape, chosen)
            values = values[offsets]
            draw_index = (rows,)
        if PART in axes:
            values = values * np.array([1, 1j])[box[summed[-1]]]
        total = values.sum(axis=tuple(range(-len(summed), 0)), dtype=np.complex128) if summed else values
        fading_blocks[(*draw_index, *(box[i] for i in inner))] += total
    return fading_blocks.reshape(-1, prod(inner_shape))


def _chosen_in(
    box: tuple[slice, ...], shape: list[int], chosen: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Return the rows of the sample whose draws lie in `box`, and the indices of those draws within the box.

    `box` has a slice for each axis of draws, and `shape` has the lengths of those axes.
    """
    first, last = (
        np.ravel_multi_index(corner, shape) for corner in zip(*((s.start, s.stop - 1) for s in box), strict=True)
    )
    rows = np.arange(np.searchsorted(chosen, first), np.searchsorted(chosen, last, side="right"))
    indices = np.unravel_index(chosen[rows], shape)
    is_inside = np.all([(index >= s.start) & (index < s.stop) for index, s in zip(indices, box, strict=True)], axis=0)
    return rows[is_inside], tuple(index[is_inside] - s.start for index, s in zip(indices, box, strict=True))
