"""The items of a report, as plain data from which both the HTML page and the exported files are made."""

from collections.abc import Mapping, Sequence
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
    """The colour, marker and dashes of a line, in Matplotlib's notation."""

    colour: str
    marker: str = ""
    dashes: Any = "-"
    hollow: bool = False


@dataclass(frozen=True)
class Axis:
    """The label and the scale of one axis of a chart."""

    column: str  # the quantity's name in the exported data
    label: str
    log: bool = False
    limits: tuple[float, float] | None = None
    linear_width: float | None = None  # larger values are compressed by the inverse hyperbolic sine
    is_integer: bool = False  # whether only integers get ticks
    categories: Sequence[str] = ()  # the names of the rows of a bar chart, which lie at 0, −1, −2 and so on
    totals: Sequence[str] = ()  # the text at the end of each of those rows


SNR = Axis("snr_db", "SNR (dB)")
RATE = Axis("rate", "Rate (bpcu)")


@dataclass(frozen=True)
class Line:
    """One curve or set of points in a chart. `x`, `y`, `low` and `high` are array-like, with shape (points,).

    `form` says how it is drawn: "curve" joins the points and "points" does not, "steps" centres a step on each point,
    "stairs" holds each value until the next point, "level" is a horizontal line without markers, and "bars"
    are horizontal bars that end at the points.
    """

    label: str
    style: Style
    x: Any
    y: Any  # on a logarithmic axis, a zero is drawn as the upper bound `high`
    low: Any = None  # the ends of a 95% interval
    high: Any = None
    form: Literal["curve", "points", "steps", "stairs", "level", "bars"] = "curve"
    tag: str = ""  # a short text that is written beside the first point
    best: int | None = None  # the index of the point that is marked with a ring
    point_names: Sequence[str] = ()  # a name for each point, if the points stand for different things
    legend: str = ""  # shown in place of `label`, which remains the line's name in exported data
    meaning: str = ""  # a tooltip that explains the name
    is_shown: bool = True  # whether the HTML page shows the line before the reader switches it
    lengths: Any = None  # the length of each bar
    notes: Sequence[str] = ()  # a text for each point, which is written beside it where there is room
    name: str = ""  # a demodulator's label, whose title is always written beside the first point
    details: Mapping[str, Any] = field(default_factory=dict)  # further columns of the exported data

    @property
    def legend_text(self) -> str:
        """The line's entry in the legend, which begins with its tag if it has one."""
        return f"{self.tag}: {self.legend or self.label}" if self.tag else self.legend or self.label


@dataclass(frozen=True)
class ReferenceLine:
    """A vertical line at `x`, or a horizontal one at `y`."""

    style: Style
    x: float | None = None
    y: float | None = None
    text: str = ""


@dataclass(frozen=True)
class Chart:
    """A chart as plain data, which does not depend on how it is drawn."""

    x: Axis
    y: Axis
    lines: list[Line]
    reference_lines: list[ReferenceLine] = field(default_factory=list)

    def data(self) -> pd.DataFrame:
        """Return the points of all lines as one table, whose column `curve` holds the label of the line."""
        frames = []
        for line in self.lines:
            columns = {self.x.column: line.x, self.y.column: line.y, "ci_low": line.low, "ci_high": line.high}
            numbers = {name: np.asarray(values, float) for name, values in columns.items() if values is not None}
            frame = pd.DataFrame({"curve": line.label, **numbers, **line.details})
            if self.y.categories:
                frame[self.y.column] = [self.y.categories[-row] for row in line.y]
            frames.append(frame.dropna(subset=[self.x.column, self.y.column]))
        return pd.concat(frames, ignore_index=True)


@dataclass(frozen=True)
class Sources:
    """The stored results behind a chart or a table, and the commands that compute them."""

    links: list[Link]
    point_ids: list[int]
    commands: list[str]

    @classmethod
    def of(cls, curves: Sequence[Series]) -> "Sources":
        """Return the links, the points and the commands of these curves."""
        requests = [(curve.spec, curve.snrs, curve.samples) for curve in curves]
        links = list(dict.fromkeys(curve.spec.link for curve in curves))
        return cls(links, [id_ for curve in curves for id_ in curve.point_ids], enqueue_commands(requests))


Sentence = list[Cell]  # pieces of text, some of which have a tooltip


def sentence(text: str, *names: Cell) -> Sentence:
    """Build a sentence by putting the names, with their tooltips, in place of each {} in the text."""
    return [cell for pair in zip_longest(map(Cell, text.split("{}")), names) for cell in pair if cell]


@dataclass(frozen=True)
class ReportItem:
    """One chart or table of the report, with its title, its caption and its sources."""

    group: str  # the link or conditions that the item is about
    title: str
    caption: str
    content: Chart | Table
    sources: Sources
    details: pd.DataFrame | None = None  # the data behind a table, or behind a chart that shows only part of it
    finding: Sentence | None = None  # a conclusion that is shown in the summary of each of the item's links

    def data(self) -> pd.DataFrame:
        """Return the data to download or export: `details` if there are any, or else the points of the chart."""
        return self.content.data() if self.details is None and isinstance(self.content, Chart) else self.details


def with_errors(label: str, style: Style, x: Any, y: Any, stderr: Any) -> Line:
    """Return a line with a 95% confidence interval of y ± 1.96 stderr."""
    y = np.asarray(y)
    margin = 1.96 * np.asarray(stderr)
    return Line(label, style, x, y, y - margin, y + margin)
