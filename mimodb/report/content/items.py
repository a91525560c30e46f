"""What a report is made of, as plain data that the page and the exports both draw from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, Literal

import numpy as np
import pandas as pd

from mimodb.analysis.results.curves import Series
from mimodb.chain.link import Link
from mimodb.report.content.commands import enqueue_commands
from mimodb.report.content.tables import Cell, Table


@dataclass(frozen=True)
class Style:
    colour: str
    marker: str = ""
    dashes: Any = "-"
    hollow: bool = False


@dataclass(frozen=True)
class Axis:
    column: str  # its name in the exported data
    label: str
    log: bool = False
    limits: tuple[float, float] | None = None
    knee: float | None = None  # beyond which it is compressed, by the inverse hyperbolic sine
    is_whole: bool = False  # so that only whole numbers get ticks


SNR, RATE = Axis("snr_db", "SNR (dB)"), Axis("rate", "Rate (bpcu)")


@dataclass(frozen=True)
class Line:
    label: str
    style: Style
    x: Any
    y: Any  # on a logarithmic axis, a zero is drawn as the upper bound `high`
    low: Any = None  # the ends of a 95% interval
    high: Any = None
    form: Literal["curve", "points", "steps", "stairs", "level"] = "curve"
    tag: str = ""  # written beside the first point
    best: int | None = None  # the point that gets a ring
    point_names: Sequence[str] = ()  # where each point is something of its own
    legend: str = ""  # in place of the `label`, which names it in data
    about: str = ""  # what that name means

    @property
    def shown(self) -> str:
        return f"{self.tag}: {self.legend or self.label}" if self.tag else self.legend or self.label


@dataclass(frozen=True)
class Rule:
    """A vertical line at `x`, or a horizontal one at `y`."""

    style: Style
    x: float | None = None
    y: float | None = None
    text: str = ""


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    lines: list[Line]
    rules: list[Rule] = field(default_factory=list)

    def data(self) -> pd.DataFrame:
        frames = []
        for line in self.lines:
            columns = {self.x.column: line.x, self.y.column: line.y, "ci_low": line.low, "ci_high": line.high}
            numbers = {name: np.asarray(values, float) for name, values in columns.items() if values is not None}
            frames.append(pd.DataFrame({"curve": line.label, **numbers}).dropna(subset=[self.x.column, self.y.column]))
        return pd.concat(frames, ignore_index=True)


@dataclass(frozen=True)
class Sources:
    """The results behind an exhibit, and the commands that compute them."""

    links: list[Link]
    point_ids: list[int]
    commands: list[str]

    @classmethod
    def of(cls, series: Sequence[Series]) -> "Sources":
        wanted = [(each.spec, each.snrs, each.samples) for each in series]
        links = list(dict.fromkeys(each.spec.link for each in series))
        return cls(links, [id_ for each in series for id_ in each.point_ids], enqueue_commands(wanted))


Sentence = list[Cell]


def sentence(text: str, *names: Cell) -> Sentence:
    """The names take the places of {} in the text."""
    return [cell for pair in zip_longest(map(Cell, text.split("{}")), names) for cell in pair if cell]


@dataclass(frozen=True)
class ReportItem:
    group: str  # the link or conditions that it is about
    title: str
    caption: str
    content: Chart | Table
    sources: Sources
    details: pd.DataFrame | None = None  # the data to offer: of a table, or where it is more than the chart's lines
    finding: Sentence | None = None  # for the first screen of its links

    def data(self) -> pd.DataFrame:
        return self.content.data() if self.details is None and isinstance(self.content, Chart) else self.details


def with_errors(label: str, style: Style, x: Any, y: Any, stderr: Any) -> Line:
    y, margin = np.asarray(y), 1.96 * np.asarray(stderr)
    return Line(label, style, x, y, y - margin, y + margin)
