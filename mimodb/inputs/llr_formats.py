"""The number formats in which another program writes its bits and its LLRs. They are read in chunks of rows."""

from typing import Literal

import numpy as np
from pydantic import Field

from mimodb.errors import MimodbError, unknown
from mimodb.files.table import Chunk
from mimodb.options.model import Options
from mimodb.options.notation import split_options


class _Offset(Options):
    """The format `offset:zero=X`, in which the value X stands for an LLR of 0."""

    zero: float

    def decoded(self, chunk: Chunk) -> np.ndarray:
        """Return the LLRs of a chunk without their offset."""
        return chunk.columns["llr"] - self.zero


class _Word(Options):
    """A fixed-point format with words of `bits` bits, in two's complement or as sign and magnitude."""

    kind: Literal["twos-complement", "sign-magnitude"]
    bits: int = Field(ge=2, le=32)

    def decoded(self, chunk: Chunk) -> np.ndarray:
        """Return the signed LLRs of a chunk. A word that was read as negative is first reduced modulo 2^bits."""
        values = chunk.columns["llr"]
        half = 2.0 ** (self.bits - 1)
        is_word = (values == np.round(values)) & (values >= -half) & (values < 2 * half)
        chunk.require(is_word, "llr", f"be a whole number of {self.bits} bits")
        words = values % (2 * half)
        return np.where(words < half, words, words - 2 * half if self.kind == "twos-complement" else half - words)


def llr_format(text: str) -> _Offset | _Word:
    """Parse the value of `--llr-format`."""
    name, options = split_options(text)
    if name == "offset":
        return _Offset.checked(options, "offset parameter")
    if name not in ("twos-complement", "sign-magnitude"):
        raise unknown("LLR format", name, ["twos-complement:bits=N", "sign-magnitude:bits=N", "offset:zero=X"])
    return _Word.checked(options | {"kind": name}, f"{name} parameter")


def raw_type(flag: str, text: str) -> np.dtype:
    """Parse the number type of a raw binary file. The C names `float`, `int` and `char` have their C sizes."""
    try:
        dtype = np.dtype({"float": "f4", "int": "i4", "char": "i1"}.get(text.strip().lower(), text.strip().lower()))
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise MimodbError(f"{flag} is a type such as int8, uint16, float32, or '>i2' for big-endian, got {text!r}")
    return dtype


def looks_like_bits(values: np.ndarray) -> bool:
    """Return whether there are values, and they are all 0 or 1, or all ±1."""
    return bool(values.size) and any(np.isin(values, pair).all() for pair in ((0, 1), (-1, 1)))


class BitReader:
    """A reader of bits that are written as 0 and 1, or as ±1 if the first chunk has them so.

    Either sign may stand for a 1. The reader takes the one that correlates positively with the LLRs.
    """

    def __init__(self) -> None:
        self.one: int | None = None  # the sign that stands for a 1, or 0 if the bits are zeros and ones

    def ones(self, chunk: Chunk, llrs: np.ndarray) -> np.ndarray:
        """Return the bits of a chunk as uint8 zeros and ones. `llrs` are the chunk's LLRs log P(1)/P(0)."""
        bits = chunk.columns["bit"]
        if self.one is None:
            is_signed = (bits == -1).any() and not (bits == 0).any()
            levels = np.clip(np.nan_to_num(llrs), -1e30, 1e30)
            self.one = (1 if bits @ np.sign(levels - np.median(levels)) > 0 else -1) if is_signed else 0
        if self.one:
            chunk.require(np.abs(bits) == 1, "bit", "be +1 or −1, as the others are")
        else:
            chunk.require((bits == 0) | (bits == 1), "bit", "be 0 or 1")
        return (bits == (self.one or 1)).view(np.uint8)
