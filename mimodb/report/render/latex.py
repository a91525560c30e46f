"""LaTeX tables that need only booktabs, laid out to fit one column of an IEEE paper, or else both columns."""

import re
import unicodedata
from functools import lru_cache
from textwrap import wrap

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from mimodb.report.content.tables import Cell, Column, Table

ONE_COLUMN, TWO_COLUMNS = 252.0, 516.0  # points
_FONT_SIZE = 8  # points
_PADDING = 3  # points on either side of a cell
_MIN_WRAPPED_WIDTH = 44.0  # points
_MAX_ROWS = 32  # in one tabular
# Per em, Computer Modern's 8-point faces are wider than its 10-point face by these factors, which include a margin.
_PLAIN, _BOLD = 1.09, 1.25
_SYMBOLS = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "`": "{`}"}
    | {'"': "''", "“": "``", "”": "''", "‘": "`", "’": "'", "–": "--", "—": "---", "…": r"\dots{}", "ß": r"\ss{}"}
)
_MATHS = {"−": "-", "±": r"\pm", "×": r"\times", "·": r"\cdot", "→": r"\to", "←": r"\gets", "≥": r"\geq", "≤": r"\leq"}
_MATHS |= {"≈": r"\approx", "≠": r"\neq", "∞": r"\infty", "ℓ": r"\ell", "µ": r"\mu", "²": "^2", "³": "^3"}
_MATHS |= {"ε": r"\varepsilon", "λ": r"\lambda", "Λ": r"\Lambda"}
_MATHS |= {letter: "\\" + unicodedata.name(letter).split()[-1].lower() for letter in "αβγδζηθικμνξπρστυφχψω"}
_MATHS |= {letter: "\\" + unicodedata.name(letter).split()[-1].title() for letter in "ΓΔΘΞΠΣΦΨΩ"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_WIDTHS_IN_EMS = {".": 0.28, "−": 0.78, "±": 0.78}  # a digit is half an em wide
# A page may break between the tabulars of a long table. Inside a box, they are stacked in a \vbox instead.
_STACK = r"\ifnum0\ifhmode\ifinner1\fi\fi=1 \vbox\else\par\fi"
_NUMBER = re.compile(r"−?[\d.]+( ± [\d.]+)?")


def _with_code_points(text: str) -> str:
    """Replace each character for which pdflatex has no glyph with its code point, and collapse white space."""

    def has_glyph(character: str) -> bool:
        base, *accents = list(unicodedata.normalize("NFD", character))
        is_latin = " " <= base <= "~" and len(accents) <= 1 and set(accents) <= _ACCENTS.keys()
        return is_latin or character in _SYMBOLS or character in _MATHS

    characters = unicodedata.normalize("NFC", " ".join(text.split()))
    return "".join(character if has_glyph(character) else f"[U+{ord(character):04X}]" for character in characters)


def _latex_character(character: str) -> str:
    """Return the LaTeX source for one character."""
    if character in _MATHS:
        return f"${_MATHS[character]}$"
    base, *accent = list(unicodedata.normalize("NFD", character))
    return _SYMBOLS.get(character) or (f"\\{_ACCENTS[accent[0]]}{{{base}}}" if accent else character)


def escaped(text: str, longest_word: float = np.inf) -> str:
    r"""Escape a text for LaTeX. A word that is wider than `longest_word` points may break anywhere.

    >>> print(escaped("μ_é 中"))
    $\mu$\_\'{e} {[}U+4E2D{]}
    """
    words = _with_code_points(text).split(" ")
    return " ".join(
        (r"\allowbreak{}" if _width(word) > longest_word else "").join(map(_latex_character, word)) for word in words
    )


@lru_cache(4096)
def _width(text: str, is_bold: bool = False) -> float:
    """Estimate the width of a text in points.

    `is_bold` applies only to numbers. In other text, each symbol is measured as a capital letter.
    """
    if _NUMBER.fullmatch(text):
        value, sign, error = (
            sum(_WIDTHS_IN_EMS.get(character, 0.5) for character in part.strip()) for part in text.partition("±")
        )
        return (value * (_BOLD if is_bold else _PLAIN) + (sign + error) * _PLAIN) * _FONT_SIZE
    measured = re.sub(r"[^A-Za-z0-9 .,:;()-]", "N", _with_code_points(text))
    font = FontProperties(family=["cmr10"], size=100)
    # An l at each end makes outer spaces count. The two are about half an em wide, which is taken off again.
    ems = text_to_path.get_text_width_height_descent(f"l{measured}l", font, ismath=False)[0] / 100 - 0.5
    return ems * _FONT_SIZE * _PLAIN


def _heading_lines(column: Column) -> list[str]:
    lines = wrap(column.heading, 9, break_long_words=False)
    return [*lines, f"({column.unit})"] if column.unit else lines


def _column_widths(table: Table) -> tuple[float, np.ndarray]:
    """Return the width to set the table in (`ONE_COLUMN` or `TWO_COLUMNS`) and its columns' widths, in points.

    To fit into one column of the paper, text may wrap to about two lines.
    """
    unwrapped, minimum = np.zeros((2, len(table.columns)))
    for i, column in enumerate(table.columns):
        cells = [(_width(row[i].text, row[i].is_best), _NUMBER.fullmatch(row[i].text)) for row in table.rows]
        minimum[i] = max([*map(_width, _heading_lines(column)), *(width for width, is_number in cells if is_number)])
        unwrapped[i] = max([minimum[i], *(width for width, _ in cells)])
    padding = 2 * _PADDING * (len(unwrapped) - 1)
    wrapped = np.clip(np.maximum(unwrapped / 2, _MIN_WRAPPED_WIDTH), minimum, unwrapped)
    page_width = ONE_COLUMN if wrapped.sum() + padding <= ONE_COLUMN else TWO_COLUMNS
    # Lower a common cap on the columns' widths, a point at a time, until the table fits.
    fitting = (np.clip(cap, minimum, unwrapped) for cap in np.arange(page_width, 0, -1))
    return page_width, next((widths for widths in fitting if widths.sum() + padding <= page_width), minimum)


def _cell(cell: Cell, column: Column, width: float) -> str:
    """Return the LaTeX source of a cell. Text that is wider than `width` points is wrapped."""
    if _NUMBER.fullmatch(cell.text):
        value, *error = map(escaped, cell.text.split(" ± "))
        return r"$\pm$".join([rf"\textbf{{\boldmath {value}}}" if cell.is_best else value, *error])
    is_wrapped = _width(cell.text) > width
    text = escaped(cell.text, width if is_wrapped else np.inf)
    side = r"\raggedleft" if column.is_numeric else r"\raggedright"
    return rf"\parbox[t]{{{width:.1f}pt}}{{{side} {text}\strut}}" if is_wrapped else text


def as_latex(table: Table) -> str:
    """Return the LaTeX source of a table. A long table is split into several tabulars, so that each fits a page."""
    page_width, widths = _column_widths(table)
    sides = ["r" if column.is_numeric else "l" for column in table.columns]
    head = " & ".join(
        rf"\shortstack[{side}]{{" + r"\\".join(escaped(line) + r"\strut" for line in _heading_lines(column)) + "}"
        for side, column in zip(sides, table.columns, strict=True)
    )
    lines = [
        "% Fits one column of 3.5 inches."
        if page_width == ONE_COLUMN
        else "% Needs both columns, 7.16 inches: use table*.",
        rf"\begingroup\fontsize{{{_FONT_SIZE}}}{{9.5}}\selectfont\setlength{{\tabcolsep}}{{{_PADDING}pt}}%",
    ]
    rows = [" & ".join(map(_cell, row, table.columns, widths)) + r" \\" for row in table.rows]
    top = [rf"\begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}", r"\toprule", rf"{head} \\", r"\midrule"]
    tabulars = [
        "\n".join([*top, *rows[start : start + _MAX_ROWS], r"\bottomrule", r"\end{tabular}"])
        for start in range(0, len(rows), _MAX_ROWS)
    ]
    stacked = _STACK + "{%\n" + "\\medskip\n".join(rf"\hbox{{{tabular}}}" for tabular in tabulars) + "}"
    return "\n".join([*lines, rf"\noindent{tabulars[0]}%" if len(tabulars) == 1 else f"{stacked}%", r"\endgroup", ""])
