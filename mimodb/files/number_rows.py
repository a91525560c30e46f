"""Text as rows of numbers that need not be equally long."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mimodb.errors import MimodbError

_SEPARATORS = str.maketrans(dict.fromkeys(",;|\"'[]{}&", " "))
_SPELLINGS = {"-": "-1", "true": "1", "false": "0"}


class Row(NamedTuple):
    line: int
    values: np.ndarray


def number_rows(path: Path, text: str, bit_strings: bool = False) -> Iterator[Row]:
    """Without comments, empty lines and a title. A lone dash is −1. With `bit_strings`, 0110 is four numbers."""
    has_begun = False
    for line, content in enumerate(text.lower().split("\n"), 1):
        content = content.partition("#")[0].partition("%")[0]
        if re.search(r"[;\t]\s*[+-]?\d+,\d+\s*(?:[;\t]|$)", content):
            content = content.replace(",", ".")
        if not (words := content.translate(_SEPARATORS).split()):
            continue
        if bit_strings and len(words) == 1 and re.fullmatch("[01]{4,}", words[0]):
            words = list(words[0])
        try:
            values = np.array([_SPELLINGS.get(word, word) for word in words], float)
        except ValueError:
            if has_begun:
                raise MimodbError(
                    f"{path}, line {line}: expected whole numbers, got {content.strip()[:30]!r}"
                ) from None
            continue
        has_begun = True
        yield Row(line, values)


def check_title(path: Path, line: int, cells: Sequence[str], width: int) -> None:
    """A line above the numbers that is half numbers itself is rather a row with a fault."""
    numbers = sum(bool(re.fullmatch(r"[+-]?[\d.,]*\d(e[+-]?\d+)?", cell.lower())) for cell in cells)
    if numbers and 2 * numbers >= width and abs(len(cells) - width) <= 1:
        raise MimodbError(
            f"{path}, line {line}: {' '.join(cells)[:60]!r} is neither a row of numbers nor a title; mend or remove it"
        )


def check_titles(path: Path, text: str, first: Row) -> None:
    for line, content in enumerate(text.split("\n", first.line - 1)[:-1], 1):
        if not content.lstrip().startswith(("# ", "% ")):
            check_title(path, line, content.translate(_SEPARATORS).split(), len(first.values))
