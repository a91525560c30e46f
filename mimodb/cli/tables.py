"""Tables that fit the terminal. Rich takes seconds to lay out thousands of rows, and padding does not."""

import re
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import typer

from mimodb.files.text import is_control

_HEADINGS = {
    "stderr_db": "±",
    "gap_stderr_db": "±",
    "gain_stderr_db": "±",
    "loss_stderr_db": "±",
    "diversity_stderr": "±",
    "uncertainty": "±",
    "tolerance": "within",
    "code_rate": "code",
    "ns_per_vector": "ns",
    "from_snr_db": "from_db",
    "to_snr_db": "to_db",
}
_DECIMALS = dict.fromkeys(["measured", "uncertainty", "from_rate", "to_rate", "bpcu"], 2)
_DECIMALS |= {"diversity": 1, "diversity_stderr": 1, "ns_per_vector": 0, "age_seconds": 0, "code_rate": 3}
_GAP = "  "


def terminal_width() -> int:
    return shutil.get_terminal_size().columns


def _text(column: str, value: object, verbatim: bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if column.endswith("stderr_db") and 0 < value < 0.0095 and not verbatim:
            return f"{value:.3f}"
        decimals = 2 if column.endswith("_db") else None if verbatim else _DECIMALS.get(column)
        return f"{value:.6g}" if decimals is None else f"{value:z.{decimals}f}"
    return "" if value is None else "".join(" " if is_control(c) else c for c in str(value))


def _pieces(text: str) -> list[str]:
    """Text breaks after a space, and a description after its colon or a comma."""
    return re.findall(r"[^ ,:]*[,:]* *", text)


def _wrapped(text: str, width: int) -> list[str]:
    lines = [""]
    for piece in _pieces(text) if len(text) > width else [text]:
        if lines[-1] and len(lines[-1] + piece.rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return [line.rstrip() for line in lines]


@dataclass(eq=False)
class _Column:
    cells: list[str]  # from the heading down
    is_text: bool

    @cached_property
    def least(self) -> int:
        """The width of its longest piece."""
        return max(len(piece.rstrip()) for cell in set(self.cells) for piece in _pieces(cell))

    def padded(self, cell: str, width: int) -> str:
        return cell.ljust(width) if self.is_text else cell.rjust(width)


def _fitted(columns: Sequence[_Column], limit: int) -> list[int] | None:
    """The columns' widths, with the widest narrowed as far as it takes; or None if that is not enough."""
    widths = [max(map(len, column.cells)) for column in columns]
    excess = sum(widths) + len(_GAP) * (len(widths) - 1) - limit
    if excess > 0 and sum(widths) - sum(column.least for column in columns) < excess:
        return None
    for _ in range(excess):
        widths[max((i for i, each in enumerate(columns) if widths[i] > each.least), key=widths.__getitem__)] -= 1
    return widths


def table_lines(columns: Sequence[str], rows: Sequence[Sequence[object]], limit: int, verbatim: bool) -> list[str]:
    """Cells wrap to fit `limit`. If that will not do, the table goes on below. `verbatim` keeps the columns' names."""
    left = [
        _Column(
            [name if verbatim else _HEADINGS.get(name, name), *(_text(name, row[i], verbatim) for row in rows)],
            any(isinstance(row[i], str | bool) for row in rows),
        )
        for i, name in enumerate(columns)
    ]
    naming = [left[list(columns).index("demodulator") if "demodulator" in columns else 0]] if left else []
    lines, repeated = list[str](), list[_Column]()
    while left:
        count = next((n for n in range(len(left), 1, -1) if _fitted([*repeated, *left[:n]], limit)), 1)
        shown = [*repeated, *left[:count]]
        lines += [*([""] if lines else []), *_lines(shown, _fitted(shown, limit) or [each.least for each in shown])]
        left, repeated = left[count:], [each for each in naming if each not in left[count:]]
    return lines


def _lines(columns: Sequence[_Column], widths: Sequence[int]) -> list[str]:
    def lines(row: Sequence[str]) -> list[str]:
        parts = zip_longest(*map(_wrapped, row, widths), fillvalue="")
        return [_GAP.join(map(_Column.padded, columns, part, widths)).rstrip() for part in parts]

    heading, *body = zip(*(column.cells for column in columns), strict=True)
    return [typer.style(line, underline=True) for line in lines(heading)] + [
        line for row in body for line in lines(row)
    ]
