"""Reading an LLR dump, which is the LLRs and sent bits from another program, from arrays of any shape.

Each array has a role: `llr`, `bit`, `position` (the bit's place in its vector) or `snr_db`. It becomes a column with
one row for each LLR. Transmit order is vector by vector, within a vector layer by layer, and then bit by bit.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mimodb.files.arrays import Arrays
from mimodb.files.arrays.stored import dimensions
from mimodb.files.table import Chunk
from mimodb.inputs.llr_axes import Shape, in_transmit_order, llr_axes
from mimodb.inputs.llr_roles import DumpOptions, RequiredRoles, assign_roles, note_roles
from mimodb.options.arguments import native

MAX_ENTRIES = 1 << 25
CHUNK_ROWS = 1 << 18


def array_chunks(file: Arrays, required: RequiredRoles, options: DumpOptions) -> Iterator[Chunk]:
    """Yield the bits, LLRs and other columns of a file of arrays in transmit order, a chunk of rows at a time.

    The SNR may be one number, or have a value for each index along one axis, or for each LLR.
    """
    load = partial(file.load, max_entries=MAX_ENTRIES)
    names = assign_roles(file.contents, file.listed, required, file.named, lambda name: file[name].size, load)
    main_name = names[next(iter(required))]
    columns = {}
    descriptions = dict(names)
    shape = file[main_name].shape
    size = file[main_name].size
    snr_axis = _matching_axis(file[names["snr_db"]].shape, shape) if "snr_db" in names else None
    for role, name in names.items():
        values = _int8_if_exact(load(name)) if not file.is_complex(name) else np.empty(0)
        if role == "snr_db" and (values.size == 1 or snr_axis is not None) and values.size:
            values = np.broadcast_to(values.reshape([-1 if i == snr_axis else 1 for i in range(len(shape))]), shape)
        if not values.size == size > 0:
            raise file.contents.error(f"must have real numbers in {name}, one for each of {main_name}")
        has_main_shape = _squeezed(values.shape) == _squeezed(shape)
        is_vector = len(_squeezed(values.shape)) < 2
        values = values.reshape(shape if has_main_shape else values.shape)
        layout = None if is_vector else options.llr_layout
        where = f"{file.label}: {name}"
        axes = llr_axes(
            where, values.shape, options.tx, options.bits_per_symbol, layout, snr_axis if has_main_shape else None
        )
        columns[role] = in_transmit_order(values, axes, options.bits_per_symbol)
        if not is_vector and (name == main_name or not has_main_shape):
            descriptions[role] += (
                f" ({dimensions(values.shape)}, read as {dimensions(axes)} {file.convention}".rstrip() + ")"
            )
    note_roles(file.label, names, descriptions, is_plain=descriptions == names and len(file.listed) == len(names))
    for start in range(0, size, CHUNK_ROWS):
        chunk_columns = {role: values.flat[start : start + CHUNK_ROWS] for role, values in columns.items()}
        if "snr_db" in chunk_columns:  # A float32 is read as the decimal that it prints as.
            distinct, index = np.unique(chunk_columns["snr_db"], return_inverse=True)
            chunk_columns["snr_db"] = np.array(native(distinct))[index]
        entry_numbers = 1 + np.arange(start, min(start + CHUNK_ROWS, size))
        yield Chunk(
            {role: values.astype(float) for role, values in chunk_columns.items()},
            f"{file.label}, entry",
            entry_numbers,
        )


def _squeezed(shape: Shape) -> list[int]:
    return [size for size in shape if size != 1]


def _matching_axis(vector_shape: Shape, shape: Shape) -> int | None:
    """Return the only axis of `shape` that is as long as the vector, or None. An array that is a vector has none."""
    sizes = _squeezed(vector_shape)
    return shape.index(sizes[0]) if len(sizes) == 1 == shape.count(sizes[0]) and len(_squeezed(shape)) > 1 else None


def _int8_if_exact(values: np.ndarray) -> np.ndarray:
    """Return the values as int8 if that loses nothing. This saves memory, since MATLAB stores even bits as doubles."""
    with np.errstate(invalid="ignore"):
        narrow = values.astype(np.int8)
    return narrow if (narrow == values).all() else values
