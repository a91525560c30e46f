"""A dump that is arrays of any shape."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mimodb.files.arrays import Arrays
from mimodb.files.arrays.stored import dimensions
from mimodb.files.table import Chunk
from mimodb.inputs.llr_axes import Shape, in_transmit_order, llr_axes
from mimodb.inputs.llr_roles import DumpReading, Given, assigned, say_roles
from mimodb.options.arguments import native

MAX_ENTRIES, CHUNK_ROWS = 1 << 25, 1 << 18


def array_chunks(file: Arrays, given: Given, how: DumpReading) -> Iterator[Chunk]:
    """The SNR may be one number, or have one for each entry of an axis."""
    load = partial(file.load, max_entries=MAX_ENTRIES)
    found = assigned(file.contents, file.listed, given, file.named, lambda name: file[name].size, load)
    main, columns, words = found[next(iter(given))], {}, dict(found)
    shape, size = file[main].shape, file[main].size
    snr_axis = _axis_of(file[found["snr_db"]].shape, shape) if "snr_db" in found else None
    for role, name in found.items():
        values = _narrow(load(name)) if not file.is_complex(name) else np.empty(0)
        if role == "snr_db" and (values.size == 1 or snr_axis is not None) and values.size:
            values = np.broadcast_to(values.reshape([-1 if i == snr_axis else 1 for i in range(len(shape))]), shape)
        if not values.size == size > 0:
            raise file.contents.error(f"must have real numbers in {name}, one for each of {main}")
        is_alike, is_vector = _squeezed(values.shape) == _squeezed(shape), len(_squeezed(values.shape)) < 2
        values, layout = values.reshape(shape if is_alike else values.shape), None if is_vector else how.llr_layout
        where = f"{file.label}: {name}"
        axes = llr_axes(where, values.shape, how.tx, how.bits_per_symbol, layout, snr_axis if is_alike else None)
        columns[role] = in_transmit_order(values, axes, how.bits_per_symbol)
        if not is_vector and (name == main or not is_alike):
            words[role] += f" ({dimensions(values.shape)}, read as {dimensions(axes)} {file.convention}".rstrip() + ")"
    say_roles(file.label, found, words, is_plain=words == found and len(file.listed) == len(found))
    for start in range(0, size, CHUNK_ROWS):
        part = {role: values.flat[start : start + CHUNK_ROWS] for role, values in columns.items()}
        if "snr_db" in part:  # a float32 is the decimal that it prints as
            distinct, index = np.unique(part["snr_db"], return_inverse=True)
            part["snr_db"] = np.array(native(distinct))[index]
        places = 1 + np.arange(start, min(start + CHUNK_ROWS, size))
        yield Chunk({role: values.astype(float) for role, values in part.items()}, f"{file.label}, entry", places)


def _squeezed(shape: Shape) -> list[int]:
    return [size for size in shape if size != 1]


def _axis_of(vector: Shape, shape: Shape) -> int | None:
    """The one axis of an array that is as long as a vector."""
    sizes = _squeezed(vector)
    return shape.index(sizes[0]) if len(sizes) == 1 == shape.count(sizes[0]) and len(_squeezed(shape)) > 1 else None


def _narrow(values: np.ndarray) -> np.ndarray:
    """MATLAB saves even bits as doubles."""
    with np.errstate(invalid="ignore"):
        narrow = values.astype(np.int8)
    return narrow if (narrow == values).all() else values
