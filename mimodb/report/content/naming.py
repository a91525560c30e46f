"""The titles that a paper would give the demodulators, and a short explanation of each."""

import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from mimodb.options.notation import split_options
from mimodb.options.plurals import counted
from mimodb.report.content.items import Chart
from mimodb.report.content.tables import Cell, Table
from mimodb.spec.curves import OWN_FAMILIES

TITLES = {
    "map": ("MAP", "maximum a posteriori: exact LLRs from all candidates, which no demodulator beats"),
    "maxlog": ("Max-log", "MAP with each sum over candidates replaced by its largest term"),
    "ml": ("ML", "maximum likelihood: hard decisions on the likeliest vector"),
    "zf": ("ZF", "zero forcing: inverts the channel, then demodulates each layer separately"),
    "zf-hard": ("Hard ZF", "zero forcing with hard decisions"),
    "mmse": (
        "MMSE",
        "the linear filter of minimum mean square error, after which each layer is demodulated separately",
    ),
    "mmse-hard": ("Hard MMSE", "the linear filter of minimum mean square error, with hard decisions"),
    "flip": ("Bit flipping", "max-log over the candidates within D bits of a hard decision"),
    "lsd": ("LSD", "list sphere decoder: max-log over the L likeliest candidates"),
    "kbest": ("K-best", "max-log over a tree search that keeps K paths"),
    "lr-mmse-hard": ("Hard LR-MMSE", "MMSE after lattice reduction, with hard decisions"),
    "sdr": ("SDR", "semidefinite relaxation of the search for the likeliest vector"),
    "sdr-hard": ("Hard SDR", "semidefinite relaxation with hard decisions"),
    "linf": ("ℓ∞-norm", "a sphere decoder that measures distance by its largest component"),
    "linf-hard": ("Hard ℓ∞-norm", "hard decisions on the vector whose largest component of distance is least"),
    "ep": ("EP", "expectation propagation: refines a Gaussian approximation for each symbol"),
    "amp": ("AMP", "approximate message passing (LAMA): matched filters and a denoiser, for large i.i.d. channels"),
    "oamp": ("OAMP", "orthogonal approximate message passing: alternates an MMSE filter and a denoiser"),
    "mmse-cg": ("MMSE-CG", "the MMSE filter, approximated by a few iterations of conjugate gradients"),
    "softic": ("Soft IC", "interference cancellation with soft symbols and a matched filter"),
    "mmse-pic": ("MMSE-PIC", "parallel interference cancellation with soft symbols and an MMSE filter"),
    "sic": ("MMSE-SIC", "successive interference cancellation: decides one layer after another"),
    "gaussian-bound": ("Gaussian capacity", "the channel's capacity with any input"),
    "cm-bound": ("CM capacity", "coded modulation: the highest rate that this constellation can carry"),
    "bicm-bound": (
        "BICM capacity",
        "bit-interleaved coded modulation: the highest rate without feedback from the decoder",
    ),
}
_OPTION_FORMATS = {"size": "L = {}", "k": "K = {}", "distance": "D = {}", "qr": "{} QR", "trials": "{} trials"}
_USER_FAMILY_MEANINGS = {"Plug-in": "a plug-in", "Imported": "LLRs imported from a file"}


class Names:
    """The display titles and tooltips of the labels of curves.

    A label is a demodulator's description, such as "kbest:k=16", which may be followed by `@version`, and by details
    after a comma. `stored` lists the demodulators in the database, and `custom_titles` overrides the titles of some
    labels or descriptions.
    """

    def __init__(self, stored: pd.DataFrame, custom_titles: Mapping[str, str] | None = None) -> None:
        self._stored = stored
        user_rows = stored[stored.family.isin(OWN_FAMILIES)].sort_values("demodulator", ascending=False)
        self._user_families = dict(zip(user_rows.demodulator, user_rows.family, strict=True))
        self._custom_titles = custom_titles or {}

    def with_titles(self, titles: Mapping[str, str]) -> "Names":
        """Return a copy that uses these custom titles, whose keys are labels or descriptions."""
        return Names(self._stored, titles)

    def description_in(self, label: str) -> str:
        """Return the demodulator description that a label begins with. A user's own name may contain commas."""
        user_names = (
            name for name in self._user_families if label == name or label.startswith((f"{name}, ", f"{name}@"))
        )
        return next(user_names, label.partition(", ")[0].partition("@")[0])

    def title(self, label: str) -> str:
        """Return the label with the demodulator's title in place of its description.

        >>> Names(pd.DataFrame(columns=["demodulator", "family"])).title("softic:iterations=1,start=(lsd:size=8), 2x2")
        'Soft IC (LSD, L = 8), 1 iteration, 2x2'
        """
        description = self.description_in(label)
        if label in self._custom_titles:
            return self._custom_titles[label]
        details = with_channel_titles(label.removeprefix(description))
        return self._custom_titles.get(description, self._title(description)) + details

    def _title(self, description: str) -> str:
        """Return the title of a description. A user's own demodulator, or an unknown one, keeps its description."""
        if description in self._user_families or description.partition(":")[0] not in TITLES:
            return description
        name, options = split_options(description)
        head = f"{TITLES[name][0]} ({self._title(options.pop('start'))})" if "start" in options else TITLES[name][0]
        return ", ".join([head, *(_option_text(key, value) for key, value in options.items())])

    def meaning(self, label: str) -> str:
        """Return a short explanation of the label's demodulator, or "" if the label names no demodulator."""
        if (description := self.description_in(label)) in self._user_families:
            return _USER_FAMILY_MEANINGS[self._user_families[description]]
        entry = TITLES.get(description.partition(":")[0])
        return f"{entry[1]} ({description})" if entry else ""

    def cell(self, label: str) -> Cell:
        """Return a cell that shows the label's title, with its explanation as the tooltip."""
        return Cell(self.title(label), meaning=self.meaning(label))

    def text_cells(self, text: str) -> list[Cell]:
        """Split a text into cells, so that each demodulator description in it has its explanation as a tooltip."""
        words = re.split(r"((?<!\S)[a-z-]+(?::\w\S*)?)(?!\S)", text)
        return [Cell(word, meaning=self.meaning(word)) for word in words if word]

    def titled(self, content: Chart | Table) -> Chart | Table:
        """Return a chart or a table with the titles and tooltips of its demodulators."""
        return self.chart(content) if isinstance(content, Chart) else self.table(content)

    def chart(self, chart: Chart) -> Chart:
        """Return the chart with a title and a tooltip for the legend entry of each line."""
        lines = [
            replace(line, legend=self.title(line.label), name=self.title(line.name), meaning=self.meaning(line.label))
            for line in chart.lines
        ]
        return replace(chart, lines=lines)

    def table(self, table: Table) -> Table:
        """Return the table with titles and tooltips in its columns of demodulators."""
        rows = [
            [
                self.cell(cell.text) if column.holds_demodulators else cell
                for column, cell in zip(table.columns, row, strict=True)
            ]
            for row in table.rows
        ]
        return replace(table, rows=rows)


def with_channel_titles(text: str) -> str:
    """Return the text with the descriptions of Kronecker and Rice channels written as a paper would write them.

    >>> with_channel_titles("4x4, kronecker:tx=0.5,rx=0.5; kronecker:tx=0,rx=0.9; rice:k=3")
    '4x4, Kronecker, ρ = 0.5; Kronecker, transmit ρ = 0, receive ρ = 0.9; Rice, K = 3'
    """

    def kronecker(match: re.Match[str]) -> str:
        tx, rx = match.groups()
        return f"Kronecker, ρ = {tx}" if tx == rx else f"Kronecker, transmit ρ = {tx}, receive ρ = {rx}"

    text = re.sub(r"\bkronecker:tx=([\d.e-]+),rx=([\d.e-]+)", kronecker, text)
    return re.sub(r"\brice:k=", "Rice, K = ", text)


def _option_text(key: str, value: str) -> str:
    """Format a demodulator's option for a title, as in "K = 16"."""
    if key == "iterations":
        return counted(value, "iteration")
    return _OPTION_FORMATS.get(key, f"{key} {{}}").format(value)
