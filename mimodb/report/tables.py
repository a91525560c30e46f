"""A table as text cells, CSV and LaTeX."""

from typing import Any

import pandas as pd

from mimodb.files.spreadsheet import csv_text, plain_rows

_HEADINGS = {
    "snr_db": "SNR (dB)",
    "stderr_db": "± (dB)",
    "gap_db": "gap (dB)",
    "rate_stderr": "± (bpcu)",
    "from_snr_db": "from SNR (dB)",
    "to_snr_db": "to SNR (dB)",
    "diversity_stderr": "±",
    "throughput_bpcu": "throughput (bpcu)",
    "uncertainty": "±",
}
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"−": "$-$", "±": r"$\pm$", "ε": r"$\varepsilon$"}
)


def headings(table: pd.DataFrame) -> list[str]:
    return [_HEADINGS.get(name, name.replace("_", " ")) for name in table.columns]


def cells(table: pd.DataFrame) -> list[list[str]]:
    def text(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else ""
        return "" if value is None else f"{value:z.2f}".replace("-", "−") if isinstance(value, float) else str(value)

    return [list(map(text, row)) for row in plain_rows(table)]


def is_numeric(table: pd.DataFrame) -> list[bool]:
    return [kind.kind in "iuf" or name.endswith("bpcu") for name, kind in table.dtypes.items()]


def as_csv(table: pd.DataFrame) -> str:
    rows = [
        [float(f"{value:.6g}") if isinstance(value, float) else value for value in row] for row in plain_rows(table)
    ]
    return csv_text(list(table.columns), rows)


def as_latex(table: pd.DataFrame) -> str:
    """A tabular for the booktabs package."""
    head, *body = [
        " & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in (headings(table), *cells(table))
    ]
    columns = "".join("r" if numeric else "l" for numeric in is_numeric(table))
    lines = [
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        head,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
