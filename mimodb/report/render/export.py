"""The report's exhibits as files for a paper."""

import io
import re
from collections.abc import Collection, Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy.io import savemat

from mimodb.analysis.results.dataset import NoResults
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import Chart
from mimodb.report.content.tables import as_csv
from mimodb.report.render.figures import column_figure, saved
from mimodb.report.render.latex import as_latex
from mimodb.report.sections import sections

CHART_FORMATS = "pdf", "svg", "png", "csv", "mat"


def exported_files(material: ReportData, formats: Collection[str]) -> Iterator[tuple[str, str | bytes]]:
    found = sections(material)
    if not found:
        raise NoResults("there are no results to export yet; `mimodb enqueue` and `mimodb run` some")
    for name, exhibit in (item for section in found for item in section.exhibits.items()):
        content = exhibit.content
        for suffix in formats:
            if suffix == "csv":
                yield f"{name}.csv", as_csv(exhibit.data())
            elif not isinstance(content, Chart):
                if suffix == "tex":
                    yield f"{name}.tex", as_latex(content)
            elif suffix != "tex":
                yield f"{name}.{suffix}", chart_file(content, suffix)


def chart_file(chart: Chart, suffix: str, figure: Figure | None = None) -> str | bytes:
    """`figure` is its `column_figure`, if that has been drawn already."""
    if suffix == "csv":
        return as_csv(chart.data())
    return _as_mat(chart) if suffix == "mat" else saved(figure or column_figure(chart), suffix)


def _as_mat(chart: Chart) -> bytes:
    """A struct array `curves`, with a field `curve` for the name and a column vector for each quantity."""
    table, buffer = chart.data(), io.BytesIO()
    groups = list(table.groupby("curve", sort=False))
    curves = np.empty(len(groups), [(re.sub(r"\W", "_", column), object) for column in table.columns])
    for i, (label, rows) in enumerate(groups):
        curves[i] = (label, *(rows[column].to_numpy(float) for column in table.columns[1:]))
    savemat(buffer, {"curves": curves}, oned_as="column")
    return buffer.getvalue()
