"""The methods that write files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from mimodb.api.base import coherence_of, warn
from mimodb.api.questions import Questions, snrs_of
from mimodb.errors import MimodbError
from mimodb.files.output import write_file
from mimodb.options.arguments import number, path, several, text
from mimodb.options.flags import File, Names, Number, Numbers, spelt_out
from mimodb.options.sweeps import as_ranges, descriptions_in, swept
from mimodb.planning.settings import Filters
from mimodb.spec.curves import Curve

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.report.content.data import ReportData

DEFAULT_REPORT, DEFAULT_EXPORT = "reports/index.html", "reports/export"
EXPORT_FORMATS = ("pdf", "svg", "png", "csv", "tex", "mat")
MAX_RATES = 16


class Exports(Questions):
    @spelt_out
    def report(
        self,
        output: File = DEFAULT_REPORT,
        *,
        rate: Numbers = None,
        coherence: Number | None = None,
        **filters: Unpack[Filters],
    ) -> Path:
        """Write one self-contained HTML file. Its tables are at each `rate`, or at some shares of each link's R0."""
        from mimodb.report.render.page import render

        return write_file(path("output", output), render(self._material(filters, rate, coherence)))

    @spelt_out
    def export(
        self,
        output: File = DEFAULT_EXPORT,
        formats: Names = None,
        *,
        format: Names = None,
        rate: Numbers = None,
        coherence: Number | None = None,
        **filters: Unpack[Filters],
    ) -> list[Path]:
        """Write the report's figures (pdf, svg, png), tables (csv, tex) and curves (csv, mat) into a folder.

        `format` is the same as `formats`, and `rate` and `coherence` are as for `report`.
        """
        from mimodb.report.render.export import exported_files

        given = [*several(text, "formats", formats), *several(text, "format", format)]
        wanted = list(dict.fromkeys(each for item in given for each in descriptions_in(item))) or EXPORT_FORMATS
        if not set(wanted) <= set(EXPORT_FORMATS):
            raise MimodbError(f"the export formats are {', '.join(EXPORT_FORMATS)}, got {wanted}")
        folder, material = path("output", output), self._material(filters, rate, coherence)
        return [write_file(folder / name, content) for name, content in exported_files(material, wanted)]

    def _material(self, filters: Mapping[str, object], rate: object, coherence: object) -> ReportData:
        from mimodb.analysis.rankings.ranking import check_rates
        from mimodb.report.content.data import ReportData

        dataset, rates = self._dataset(filters), swept(number, "rate", rate)
        if len(rates) > MAX_RATES:
            raise MimodbError(f"a report has at most {MAX_RATES} rates, got {len(rates)}; `mimodb rank` takes more")
        tables = (dataset.capacity, dataset.outage) if rates else ()
        if links := [
            Curve.of(row).link for each in tables for row in each.drop_duplicates("link_id").to_dict("records")
        ]:
            check_rates(rates, links)
        return ReportData(dataset, rates, coherence_of(coherence))

    def export_code(self, code: str, output: File) -> Path:
        """Write a code as an alist file. It is named as for `enqueue`, or as in `ber_results`.

        An NR code gives the matrix of one code block. A note names the columns that are not sent.
        """
        from mimodb.coding.alist import format_alist
        from mimodb.inputs.codes import code_asset, load_code

        file, asset = path("output", output), code_asset(text("code", code), False, Path(), self._library())
        matrix, sent = load_code(asset).parity_check()
        if unsent := sorted(set(range(matrix.length)) - set(sent.tolist())):
            warn(
                f"{asset.reference} does not send the columns {as_ranges(each + 1 for each in unsent)}, counted from 1"
            )
        return write_file(file, format_alist(matrix))

    @spelt_out
    def correction(
        self, *, snr: Numbers = None, output: File | None = None, **filters: Unpack[Filters]
    ) -> pd.DataFrame:
        """One point's LLR correction table, for each bit position. With `output`, it is written as CSV too."""
        from mimodb.analysis.results.llrs import correction_table

        return _written(correction_table(self._dataset(filters), snrs_of(snr)), output)

    @spelt_out
    def histogram(self, *, snr: Numbers = None, output: File | None = None, **filters: Unpack[Filters]) -> pd.DataFrame:
        """One point's raw LLR counts, by bit position, sent bit and bin. With `output`, they are written as CSV too."""
        from mimodb.analysis.results.llrs import histogram_table

        return _written(histogram_table(self._dataset(filters), snrs_of(snr)), output)


def _written(table: pd.DataFrame, output: File | None) -> pd.DataFrame:
    if output is not None:
        write_file(path("output", output), table.to_csv(index=False))
    return table
