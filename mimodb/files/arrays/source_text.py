"""Real arrays in square brackets, as MATLAB and Python spell them: `llr = [1 2; 3 4];` or `[1, 2, 3]`."""

import re

import numpy as np

from mimodb.errors import MimodbError

_COMMENT = re.compile(r"[#%].*")
_OPENING = r"(?:\"?(?P<name>[\w.]+)\"?\s*[=:]\s*)?(?:[\w.]+\()?(?=\[)"
_ARRAY = re.compile(rf"(?<![\w.]){_OPENING}(?P<body>\[[^\[\]]*\]|\[(?:[\s,]*\[[^\[\]]*\])+[\s,]*\])")
_START = re.compile(rf"(?i)(?:\s*\w+\s*=[^\[\n]*\n)*[\s{{]*{_OPENING}[\[\s]+(?:[+-]?[.\d]|[+-]?inf|true|false)")
_SPELLINGS = {"true": "1", "false": "0"}


def is_source_text(head: str) -> bool:
    """Return whether a text begins with an array in brackets, apart from comments and scalars."""
    return bool(_START.match(_COMMENT.sub("", head)))


def read_source_text(label: str, text: str) -> dict[str, np.ndarray]:
    """Return the arrays and scalars of a text by name. `label` names the file in errors."""
    text, arrays = _COMMENT.sub("", text), {}
    for match in _ARRAY.finditer(text):
        name = match["name"] or "the list"
        if name in arrays:
            raise MimodbError(f"{label} holds {name} several times; join them into one array, or name each")
        arrays[name] = _array(f"{label}: {name}", match["body"], is_assigned=bool(match["name"]))
    rest = _ARRAY.sub("", text)
    if re.search(r"[\[\]]", rest):
        raise MimodbError(f"{label} has a bracket without its partner, or an array of over two axes; is it cut short?")
    scalars = re.findall(r"(?m)(\w+)\"?\s*[=:]\s*([+-]?\d+\.?\d*)\s*(?:[;,}]|$)", rest)
    return arrays | {name: np.array([float(value)]) for name, value in scalars}


def _array(label: str, body: str, is_assigned: bool) -> np.ndarray:
    """Parse one array. A line end separates rows only in MATLAB's assignments, since NumPy wraps what it prints."""
    body = re.sub(r"(?:,|\.\.\.)[ \t]*\n", " ", body.lower())
    row_end = r"[;\]\n]" if is_assigned and body.count("[") == 1 else r"[;\]]"
    rows = [cells for row in re.split(row_end, body) if (cells := re.findall(r"[^\s,\[]+", row))]
    try:
        values = np.array([_SPELLINGS.get(cell, cell) for row in rows for cell in row], float)
    except ValueError as error:
        raise MimodbError(f"{label} must hold real numbers, all written out: {error}") from None
    return values.reshape(len(rows), -1) if len({len(row) for row in rows}) == 1 else values
