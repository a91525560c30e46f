"""A table for LaTeX with booktabs and no other package, laid out to fit one column of an IEEE paper, or else two."""

import re
import unicodedata
from functools import lru_cache
from textwrap import wrap

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from mimodb.report.content.tables import Cell, Column, Table

ONE_COLUMN, TWO_COLUMNS = 252.0, 516.0  # points
_FONT, _PADDING, _NARROWEST, _MOST_ROWS = 8, 3, 44.0, 32
_PLAIN, _BOLD = 1.09, 1.25  # how much wider than Computer Modern's 10-point face its 8-point faces are, and a margin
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
_EMS = {".": 0.28, "−": 0.78, "±": 0.78}  # and half of one for a digit
_STACK = r"\ifnum0\ifhmode\ifinner1\fi\fi=1 \vbox\else\par\fi"  # pages break between pieces, but a box holds them all
_FIGURE = re.compile(r"−?[\d.]+( ± [\d.]+)?")


def _spelt(text: str) -> str:
    """With the code point in place of each character that pdflatex has no glyph for."""

    def is_known(character: str) -> bool:
        base, *accents = list(unicodedata.normalize("NFD", character))
        is_latin = " " <= base <= "~" and len(accents) <= 1 and set(accents) <= _ACCENTS.keys()
        return is_latin or character in _SYMBOLS or character in _MATHS

    characters = unicodedata.normalize("NFC", " ".join(text.split()))
    return "".join(each if is_known(each) else f"[U+{ord(each):04X}]" for each in characters)


def _command(character: str) -> str:
    if character in _MATHS:
        return f"${_MATHS[character]}$"
    base, *accent = list(unicodedata.normalize("NFD", character))
    return _SYMBOLS.get(character) or (f"\\{_ACCENTS[accent[0]]}{{{base}}}" if accent else character)


def escaped(text: str, longest_word: float = np.inf) -> str:
    r"""A word of more points than `longest_word` may break anywhere.

    >>> print(escaped("μ_é 中"))
    $\mu$\_\'{e} {[}U+4E2D{]}
    """
    words = _spelt(text).split(" ")
    return " ".join(
        (r"\allowbreak{}" if _width(each) > longest_word else "").join(map(_command, each)) for each in words
    )


@lru_cache(4096)
def _width(text: str, is_bold: bool = False) -> float:
    """In points. Only a figure can be bold. In text, a capital stands in for each symbol."""
    if _FIGURE.fullmatch(text):
        value, sign, error = (sum(_EMS.get(each, 0.5) for each in part.strip()) for part in text.partition("±"))
        return (value * (_BOLD if is_bold else _PLAIN) + (sign + error) * _PLAIN) * _FONT
    measured = re.sub(r"[^A-Za-z0-9 .,:;()-]", "N", _spelt(text))
    font = FontProperties(family=["cmr10"], size=100)
    ems = text_to_path.get_text_width_height_descent(f"l{measured}l", font, ismath=False)[0] / 100 - 0.5
    return ems * _FONT * _PLAIN


def _heading_lines(column: Column) -> list[str]:
    lines = wrap(column.heading, 9, break_long_words=False)
    return [*lines, f"({column.unit})"] if column.unit else lines


def _widths(table: Table) -> tuple[float, np.ndarray]:
    """The room that the table needs, and its columns' widths. For one column, text may take about two lines."""
    natural, least = np.zeros((2, len(table.columns)))
    for i, column in enumerate(table.columns):
        cells = [(_width(row[i].text, row[i].is_best), _FIGURE.fullmatch(row[i].text)) for row in table.rows]
        least[i] = max([*map(_width, _heading_lines(column)), *(width for width, is_figure in cells if is_figure)])
        natural[i] = max([least[i], *(width for width, _ in cells)])
    padding, bearable = 2 * _PADDING * (len(natural) - 1), np.clip(np.maximum(natural / 2, _NARROWEST), least, natural)
    room = ONE_COLUMN if bearable.sum() + padding <= ONE_COLUMN else TWO_COLUMNS
    fitting = (np.clip(cap, least, natural) for cap in np.arange(room, 0, -1))
    return room, next((widths for widths in fitting if widths.sum() + padding <= room), least)


def _cell(cell: Cell, column: Column, width: float) -> str:
    if _FIGURE.fullmatch(cell.text):
        value, *error = map(escaped, cell.text.split(" ± "))
        return r"$\pm$".join([rf"\textbf{{\boldmath {value}}}" if cell.is_best else value, *error])
    is_wrapped = _width(cell.text) > width
    text = escaped(cell.text, width if is_wrapped else np.inf)
    side = r"\raggedleft" if column.is_numeric else r"\raggedright"
    return rf"\parbox[t]{{{width:.1f}pt}}{{{side} {text}\strut}}" if is_wrapped else text


def as_latex(table: Table) -> str:
    """A long table comes in several pieces, so that each fits a page."""
    (room, widths), sides = _widths(table), ["r" if column.is_numeric else "l" for column in table.columns]
    head = " & ".join(
        rf"\shortstack[{side}]{{" + r"\\".join(escaped(line) + r"\strut" for line in _heading_lines(column)) + "}"
        for side, column in zip(sides, table.columns, strict=True)
    )
    lines = [
        "% Fits one column of 3.5 inches." if room == ONE_COLUMN else "% Needs both columns, 7.16 inches: use table*.",
        rf"\begingroup\fontsize{{{_FONT}}}{{9.5}}\selectfont\setlength{{\tabcolsep}}{{{_PADDING}pt}}%",
    ]
    rows = [" & ".join(map(_cell, row, table.columns, widths)) + r" \\" for row in table.rows]
    top = [rf"\begin{{tabular}}{{@{{}}{''.join(sides)}@{{}}}}", r"\toprule", rf"{head} \\", r"\midrule"]
    pieces = [
        "\n".join([*top, *rows[start : start + _MOST_ROWS], r"\bottomrule", r"\end{tabular}"])
        for start in range(0, len(rows), _MOST_ROWS)
    ]
    stacked = _STACK + "{%\n" + "\\medskip\n".join(rf"\hbox{{{piece}}}" for piece in pieces) + "}"
    return "\n".join([*lines, rf"\noindent{pieces[0]}%" if len(pieces) == 1 else f"{stacked}%", r"\endgroup", ""])
