"""Parsing of complex numbers as MATLAB, NumPy and spreadsheets print them."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from mimodb.errors import MimodbError

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_DOTTED = r"\d+\.\d*(?:e[+-]?\d+)?"
_UNIT = r"\*?[ij](?![a-z])"
# MATLAB prints 1 - 2i, and NumPy 1. -2.j. Without a decimal point, `1 -2i` is a label and a number.
_NUMBER = re.compile(
    rf"(?i)(?P<real>[+-]?(?:(?P<dotted>{_DOTTED})|{_REAL}))(?(dotted) *)"
    rf"(?:\+?(?P<sign>[+-])| +(?P<spaced>[+-]) +)(?P<imag>{_REAL})?{_UNIT}"
    rf"|(?P<alone>[+-]?(?:{_REAL})?){_UNIT}|(?P<plain>[+-]?{_REAL})"
)
_PUNCTUATION = re.compile(r"(?i)np\.complex\d+|dtype=\w+|array|[,;|()\[\]\"']")
_PREAMBLE = re.compile(rf"(?i)\s*(?:[#%].*|columns? \d+.*|{_REAL} \*\s*)")


def has_complex_numbers(text: str) -> bool:
    """Return whether a text has a number with a signed imaginary part, such as 1-2i, outside its comments."""
    return bool(re.search(rf"(?im)^[^#%\n]*[+-]\s*\d[\d.,]*(?:e[+-]?\d+)?{_UNIT}", text))


def complex_rows(path: Path, text: str) -> Iterator[list[complex]]:
    """Yield the numbers of each line, and ignore titles, comments and a remark after the last complex number.

    Numbers without an imaginary part are floats, since they may be labels. `path` names the file in errors.
    """
    if "." not in text and re.search(rf"(?i)\d\s*[+-]\s*\d+,\d+(?:e[+-]?\d+)?{_UNIT}", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    has_begun = False
    for line, content in enumerate(text.split("\n"), 1):
        content = (
            _PUNCTUATION.sub("\t", re.sub(r"^\s*\w+\s*=", "", content)) if not _PREAMBLE.fullmatch(content) else ""
        )
        content = re.sub(r"(?<=[\d.][ijIJ])\s+[^\W\d]{2}\D*$", "", content)
        matches = list(_NUMBER.finditer(content))
        if _NUMBER.sub("", content).strip() or any(a.end() == b.start() for a, b in pairwise(matches)):
            if has_begun or has_complex_numbers(content):
                raise MimodbError(
                    f"{path}, line {line}: expected complex numbers such as 1-0.5i, got {content.strip()[:60]!r}"
                )
        elif matches:
            has_begun = True
            yield list(map(_value, matches))


def _value(match: re.Match[str]) -> complex:
    """Return the number that a match of `_NUMBER` spells."""
    if match["plain"]:
        return float(match["plain"])
    if match["real"]:
        return complex(float(match["real"]), float((match["sign"] or match["spaced"]) + (match["imag"] or "1")))
    return complex(0, float(match["alone"] if match["alone"].strip("+-") else match["alone"] + "1"))
