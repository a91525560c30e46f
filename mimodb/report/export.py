"""The report's exhibits as files for a paper."""

import io
from collections.abc import Collection, Iterator

import numpy as np
from scipy.io import savemat

from mimodb.analysis.dataset import Dataset, NoResults
from mimodb.report.drawing import IEEE_COLUMN, render
from mimodb.report.exhibit import Chart
from mimodb.report.material import ReportMaterial
from mimodb.report.sections import sections
from mimodb.report.tables import as_csv, as_latex


def exported_files(dataset: Dataset, formats: Collection[str]) -> Iterator[tuple[str, str | bytes]]:
    found = sections(ReportMaterial(dataset))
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
                yield f"{name}.{suffix}", _as_mat(content) if suffix == "mat" else render(content, IEEE_COLUMN, suffix)


def _as_mat(chart: Chart) -> bytes:
    """A struct array `curves`, with a field `curve` for the name and a column vector for each quantity."""
    table, buffer = chart.data(), io.BytesIO()
    groups = list(table.groupby("curve", sort=False))
    curves = np.empty(len(groups), [(column, object) for column in table.columns])
    for i, (label, rows) in enumerate(groups):
        curves[i] = (label, *(rows[column].to_numpy(float) for column in table.columns[1:]))
    savemat(buffer, {"curves": curves}, oned_as="column")
    return buffer.getvalue()
