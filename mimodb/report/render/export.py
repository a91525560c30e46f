"""The report's charts and tables as files for a paper."""

import io
import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from pandas.api.types import is_numeric_dtype
from scipy.io import savemat

from mimodb.analysis.results.dataset import NoResults
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import Chart
from mimodb.report.content.tables import as_csv
from mimodb.report.render.figures import column_figure, figure_bytes
from mimodb.report.render.latex import as_latex
from mimodb.report.sections import sections
from mimodb.report.topics.answers import answers

CHART_FORMATS = "pdf", "svg", "png", "csv", "mat"


def exported_files(report_data: ReportData, formats: Collection[str]) -> Iterator[tuple[str, str | bytes]]:
    """Yield the file name and the contents of every chart and table, in each of the formats that applies to it."""
    all_sections = sections(report_data)
    if not all_sections:
        raise NoResults("there are no results to export yet; compute some with `mimodb enqueue` and `mimodb run`")
    items = [entry for section in all_sections for entry in section.items_by_name.items()]
    # The other kinds of question are answered by the sections too.
    for answer in (answer for answer in answers(report_data) if answer.stored.question["kind"] == "losses"):
        for number, part in enumerate(answer.parts, 1):
            name = f"losses-request-{answer.stored.number}-{number}"
            items.append((name, replace(part.table, content=report_data.names.titled(part.table.content))))
            items += [(f"{name}-bars", part.chart)] if part.chart else []
    for name, item in items:
        content = item.content
        for suffix in formats:
            if suffix == "csv":
                yield f"{name}.csv", as_csv(item.data())
            elif not isinstance(content, Chart):
                if suffix == "tex":
                    yield f"{name}.tex", as_latex(content)
            elif suffix != "tex":
                yield f"{name}.{suffix}", chart_file(content, suffix)


def chart_file(chart: Chart, suffix: str, figure: Figure | None = None) -> str | bytes:
    """Return the contents of a chart's file in one of `CHART_FORMATS`.

    `figure` is the chart's `column_figure`, if that has been drawn already.
    """
    if suffix == "csv":
        return as_csv(chart.data())
    return _as_mat(chart) if suffix == "mat" else figure_bytes(figure or column_figure(chart), suffix)


def _as_mat(chart: Chart) -> bytes:
    """Return a MATLAB file that holds a chart's points in the struct array `curves`.

    Each element has the line's label in its field `curve`, and a column vector for each quantity.
    """
    table = chart.data()
    buffer = io.BytesIO()
    groups = list(table.groupby("curve", sort=False))
    curves = np.empty(len(groups), [(re.sub(r"\W", "_", column), object) for column in table.columns])
    for i, (label, rows) in enumerate(groups):
        curves[i] = (
            label,
            *(
                rows[column].to_numpy(float if is_numeric_dtype(rows[column]) else object)
                for column in table.columns[1:]
            ),
        )
    savemat(buffer, {"curves": curves}, oned_as="column")
    return buffer.getvalue()
