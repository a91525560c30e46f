"""A dump's rows in transmit order, a chunk at a time: from tables, arrays and raw binary, in one file or two."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mimodb.errors import MimodbError, note
from mimodb.files.arrays import Arrays, open_arrays
from mimodb.files.arrays.source_text import is_source_text, read_source_text
from mimodb.files.formats import Format, format_of
from mimodb.files.opening import MEGABYTE, open_bytes
from mimodb.files.table import Chunk, open_table
from mimodb.files.text import open_text, read_text
from mimodb.inputs.llr_arrays import CHUNK_ROWS, array_chunks
from mimodb.inputs.llr_formats import raw_type
from mimodb.inputs.llr_roles import DumpReading, Given, assigned, is_header, say_roles
from mimodb.options.characters import plain

MAX_STREAMED_BYTES = 4096 * MEGABYTE
MAX_SOURCE_BYTES = 64 * MEGABYTE
_HEAD_CHARACTERS = 4096
Source = Path | Arrays


def label_of(source: Source) -> str:
    return source.label if isinstance(source, Arrays) else str(source)


def dump_chunks(llrs: Source, bits: Source | None, how: DumpReading) -> Iterator[Chunk]:
    if bits is None:
        if how.dtype or how.bit_dtype:
            raise MimodbError("raw LLRs say nothing without the bits that were sent; give their file with --bits")
        return _chunks(llrs, {"llr": how.llr_variable, "bit": how.bit_variable}, None, how)
    own = _chunks(llrs, {"llr": how.llr_variable}, how.dtype, how)
    sent, padding = _chunks(bits, {"bit": how.bit_variable}, how.bit_dtype, how), 7 if _is_packed(how.bit_dtype) else 0
    return _side_by_side(own, sent, padding, label_of(llrs), label_of(bits))


def _chunks(source: Source, given: Given, dtype: str | None, how: DumpReading) -> Iterator[Chunk]:
    if isinstance(source, Arrays):
        yield from array_chunks(source, given, how)
    elif dtype:
        yield from _of_raw(source, next(iter(given)), dtype)
    elif (kind := format_of(source)) is Format.TEXT:
        with open_text(source, MAX_STREAMED_BYTES) as text:
            is_source = is_source_text(plain(text.read(_HEAD_CHARACTERS)))
        if is_source:
            arrays = read_source_text(str(source), plain(read_text(source, MAX_SOURCE_BYTES)))
            yield from array_chunks(Arrays.given(str(source), arrays), given, how)
        else:
            yield from _of_table(source, given, how)
    elif kind is not Format.BINARY:
        with open_arrays(source) as file:
            yield from array_chunks(file, given, how)
    elif "llr" in given:
        raise MimodbError(
            f"{source} is {kind.value}. If it is raw LLRs, give their type and a file of the bits that were sent, "
            "such as --dtype int8 --bits bits.bin"
        )
    else:
        note(f"{source}: read as one bit in each byte; --bit-dtype says otherwise")
        yield from _of_raw(source, "bit", "int8")


def _is_packed(dtype: str | None) -> bool:
    return (dtype or "").strip().lower() == "packed"


def _of_raw(path: Path, role: str, text: str) -> Iterator[Chunk]:
    is_packed = role == "bit" and _is_packed(text)
    dtype, done = np.dtype("u1") if is_packed else raw_type("--dtype" if role == "llr" else "--bit-dtype", text), 0
    with open_bytes(path, MAX_STREAMED_BYTES) as file:
        while data := file.read(CHUNK_ROWS * dtype.itemsize):
            if not done and data.startswith((b"\x93NUMPY", b"MATLAB ", b"PK\3\4", b"\x89HDF")):
                raise MimodbError(f"{path} has a header and is no raw binary, so leave its type out")
            if len(data) % dtype.itemsize:
                raise MimodbError(f"{path} ends within a number of {dtype.itemsize} bytes, so it is no {text}")
            values = np.frombuffer(data, dtype)
            with np.errstate(invalid="ignore"):
                values = (np.unpackbits(values) if is_packed else values).astype(float)
            yield Chunk({role: values}, f"{path}, entry", done + 1 + np.arange(len(values)))
            done += len(values)


def _of_table(path: Path, given: Given, how: DumpReading) -> Iterator[Chunk]:
    with open_table(path, MAX_STREAMED_BYTES, partial(is_header, given), len(given)) as table:
        names, contents = list(filter(None, table.names)), table.contents
        if len(given) == 1 and len(names) > 1 and not (table.has_header or any(given.values())):
            yield from array_chunks(Arrays.given(str(path), {"the table": table.matrix()}), given, how)
            return
        found = assigned(
            contents,
            [*dict.fromkeys(names)],
            given,
            partial(contents.named, names=names),
            lambda _: 0,
            table.first_values,
        )
        say_roles(str(path), found, {role: f"column {name}" for role, name in found.items()})
        yield from table.chunks(found)


def _side_by_side(llrs: Iterator[Chunk], bits: Iterator[Chunk], padding: int, *labels: str) -> Iterator[Chunk]:
    waiting, count = np.empty(0), 0
    for chunk in llrs:
        while len(waiting) < len(chunk.places):
            if (more := next(bits, None)) is None:
                raise MimodbError(f"{labels[1]} has only {count + len(waiting):,} bits, and {labels[0]} has more LLRs")
            more.require(
                np.isin(more.columns["bit"], (-1, 0, 1)), "bit", "be 0 or 1 (for 8 in a byte, --bit-dtype packed)"
            )
            waiting = np.append(waiting, more.columns["bit"])
        own, waiting, count = waiting[: len(chunk.places)], waiting[len(chunk.places) :], count + len(chunk.places)
        yield Chunk(chunk.columns | {"bit": own}, chunk.source, chunk.places)
    if (left := len(waiting) + sum(len(chunk.places) for chunk in bits)) > padding:
        raise MimodbError(f"{labels[1]} has {count + left:,} bits, and {labels[0]} only {count:,} LLRs")
