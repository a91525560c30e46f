"""Demodulators as a paper would name them, and what those names mean."""

import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from mimodb.options.notation import split_options
from mimodb.report.content.items import Chart
from mimodb.report.content.tables import Cell, Table
from mimodb.spec.curves import OWN_FAMILIES

TITLES = {
    "map": ("MAP", "maximum a posteriori: exact LLRs from all candidates, which no demodulator beats"),
    "maxlog": ("Max-log", "MAP with each sum over candidates replaced by its largest term"),
    "ml": ("ML", "maximum likelihood: hard decisions on the likeliest vector"),
    "zf": ("ZF", "zero forcing: inverts the channel, then takes each layer by itself"),
    "zf-hard": ("Hard ZF", "zero forcing with hard decisions"),
    "mmse": ("MMSE", "the linear filter of minimum mean square error, then each layer by itself"),
    "mmse-hard": ("Hard MMSE", "the linear filter of minimum mean square error, with hard decisions"),
    "flip": ("Bit flipping", "max-log over the candidates within D bits of a hard decision"),
    "lsd": ("LSD", "list sphere decoder: max-log over the L likeliest candidates"),
    "kbest": ("K-best", "max-log over a tree search that keeps K paths"),
    "lr-mmse-hard": ("Hard LR-MMSE", "MMSE after lattice reduction, with hard decisions"),
    "sdr": ("SDR", "semidefinite relaxation of the search for the likeliest vector"),
    "sdr-hard": ("Hard SDR", "semidefinite relaxation with hard decisions"),
    "linf": ("ℓ∞-norm", "a sphere decoder that measures distance by its largest component"),
    "linf-hard": ("Hard ℓ∞-norm", "hard decisions on the vector whose largest component of distance is least"),
    "ep": ("EP", "expectation propagation: refines a Gaussian stand-in for each symbol"),
    "softic": ("Soft IC", "interference cancellation with soft symbols and a matched filter"),
    "mmse-pic": ("MMSE-PIC", "parallel interference cancellation with soft symbols and an MMSE filter"),
    "sic": ("MMSE-SIC", "successive interference cancellation: decides one layer after another"),
    "gaussian-bound": ("Gaussian capacity", "the channel's capacity with any input"),
    "cm-bound": ("CM capacity", "coded modulation: the most that this constellation can carry"),
    "bicm-bound": ("BICM capacity", "bit-interleaved coded modulation: the most without feedback from the decoder"),
}
_OPTIONS = {"size": "L = {}", "k": "K = {}", "distance": "D = {}", "qr": "{} QR", "trials": "{} trials"}
_OWN = {"Plug-in": "a plug-in", "Imported": "LLRs imported from a file"}


class Names:
    """For labels that are a demodulator's description, perhaps with `@version`, and perhaps with `, details`."""

    def __init__(self, stored: pd.DataFrame, chosen: Mapping[str, str] | None = None) -> None:
        self._stored = stored
        own = stored[stored.family.isin(OWN_FAMILIES)].sort_values("demodulator", ascending=False)
        self._own, self._chosen = dict(zip(own.demodulator, own.family, strict=True)), chosen or {}

    def choosing(self, titles: Mapping[str, str]) -> "Names":
        return Names(self._stored, titles)

    def subject(self, label: str) -> str:
        """The description that a label begins with. A user's own may hold commas."""
        own = (name for name in self._own if label == name or label.startswith((f"{name}, ", f"{name}@")))
        return next(own, label.partition(", ")[0].partition("@")[0])

    def title(self, label: str) -> str:
        """
        >>> Names(pd.DataFrame(columns=["demodulator", "family"])).title("softic:iterations=1,start=(lsd:size=8), 2x2")
        'Soft IC (LSD, L = 8), 1 iteration, 2x2'
        """
        subject = self.subject(label)
        if label in self._chosen:
            return self._chosen[label]
        return self._chosen.get(subject, self._title(subject)) + label.removeprefix(subject)

    def _title(self, description: str) -> str:
        if description in self._own or description.partition(":")[0] not in TITLES:
            return description
        name, options = split_options(description)
        head = f"{TITLES[name][0]} ({self._title(options.pop('start'))})" if "start" in options else TITLES[name][0]
        return ", ".join([head, *(_option(key, value) for key, value in options.items())])

    def about(self, label: str) -> str:
        """Empty for what is no demodulator."""
        if (subject := self.subject(label)) in self._own:
            return _OWN[self._own[subject]]
        known = TITLES.get(subject.partition(":")[0])
        return f"{known[1]} ({subject})" if known else ""

    def cell(self, label: str) -> Cell:
        return Cell(self.title(label), about=self.about(label))

    def in_text(self, text: str) -> list[Cell]:
        """Word by word, with the meaning of each that is a description."""
        words = re.split(r"((?<!\S)[a-z-]+(?::\w\S*)?)(?!\S)", text)
        return [Cell(word, about=self.about(word)) for word in words if word]

    def chart(self, chart: Chart) -> Chart:
        lines = [replace(line, legend=self.title(line.label), about=self.about(line.label)) for line in chart.lines]
        return replace(chart, lines=lines)

    def table(self, table: Table) -> Table:
        rows = [
            [
                self.cell(cell.text) if column.holds_names else cell
                for column, cell in zip(table.columns, row, strict=True)
            ]
            for row in table.rows
        ]
        return replace(table, rows=rows)


def _option(key: str, value: str) -> str:
    if key == "iterations":
        return "1 iteration" if value == "1" else f"{value} iterations"
    return _OPTIONS.get(key, f"{key} {{}}").format(value)
