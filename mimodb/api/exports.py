"""The methods that write files."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from mimodb.api.base import coherence_of, warn
from mimodb.api.labels import legend_entries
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
    """The methods of `Database` that write reports, figures, tables and codes to files."""

    @spelt_out
    def report(
        self,
        output: File = DEFAULT_REPORT,
        *,
        rate: Numbers = None,
        coherence: Number | None = None,
        **filters: Unpack[Filters],
    ) -> Path:
        """Write a report on the stored results, as one self-contained HTML file.

        Args:
            output: The path of the HTML file.
            rate: Up to 16 rates for the tables, in bits per channel use. The default is some fractions of each link's
                uncoded rate.
            coherence: The number T of channel uses for which a channel estimate holds, pilots included. N pilots leave
                the share 1 − N/T of the rate. The default is 100.
            **filters: The keywords below select the stored results. The default is all of them. Each but `study` and
                `request` takes one value or several.

        Returns:
            The path of the file.

        Example:
            Report on the 2x3 links, with tables at 2 bits per channel use::

                db.report("2x3.html", rate=2, tx=2, rx=3)
        """
        from mimodb.report.render.page import render

        return write_file(path("output", output), render(self._report_data(filters, rate, coherence)))

    @spelt_out
    def export(
        self,
        output: File = DEFAULT_EXPORT,
        formats: Names = None,
        *,
        format: Names = None,
        labels: Mapping[str, str] | Names = None,
        rate: Numbers = None,
        coherence: Number | None = None,
        **filters: Unpack[Filters],
    ) -> list[Path]:
        """Write the report's figures, tables and curves into a folder, as separate files.

        Args:
            output: The path of the folder.
            formats: One or more of "pdf", "svg" and "png" for the figures, "csv" and "tex" for the tables, and "csv"
                and "mat" for the curves. The default is all of them.
            format: Another name for `formats`, which matches the flag `--format`.
            labels: The names of demodulators in legends and LaTeX tables, as in {"mine": "Proposed"} or
                "mine=Proposed".
            rate: Up to 16 rates for the tables, in bits per channel use. The default is some fractions of each link's
                uncoded rate.
            coherence: The number T of channel uses for which a channel estimate holds, pilots included. N pilots leave
                the share 1 − N/T of the rate. The default is 100.
            **filters: The keywords below select the stored results. The default is all of them. Each but `study` and
                `request` takes one value or several.

        Returns:
            The paths of the files.

        Example:
            Write the figures and tables of the 2x3 links for a LaTeX paper::

                db.export("figures", ["pdf", "tex"], tx=2, rx=3)
        """
        from mimodb.report.render.export import exported_files
        from mimodb.store import results

        given = [*several(text, "formats", formats), *several(text, "format", format)]
        chosen_formats = list(dict.fromkeys(name for item in given for name in descriptions_in(item))) or EXPORT_FORMATS
        if not set(chosen_formats) <= set(EXPORT_FORMATS):
            raise MimodbError(f"the export formats are {', '.join(EXPORT_FORMATS)}, got {chosen_formats}")
        folder = path("output", output)
        report_data = self._report_data(filters, rate, coherence)
        dataset = report_data.dataset
        names = {*results.demodulators(dataset.store).demodulator, *(curve.name for curve in dataset.ergodic)}
        report_data.names = report_data.names.with_titles(legend_entries(labels, names))
        return [write_file(folder / name, content) for name, content in exported_files(report_data, chosen_formats)]

    def _report_data(self, filters: Mapping[str, object], rate: object, coherence: object) -> ReportData:
        """Return the selected results for a report, after checking that their links can carry the rates."""
        from mimodb.analysis.rankings.ranking import check_rates
        from mimodb.report.content.data import ReportData

        dataset = self._dataset(filters)
        rates = swept(number, "rate", rate)
        if len(rates) > MAX_RATES:
            raise MimodbError(f"a report has at most {MAX_RATES} rates, got {len(rates)}; `mimodb rank` takes more")
        tables = (dataset.capacity, dataset.outage) if rates else ()
        if links := [
            Curve.of(row).link for table in tables for row in table.drop_duplicates("link_id").to_dict("records")
        ]:
            check_rates(rates, links)
        return ReportData(dataset, rates, coherence_of(coherence))

    def export_code(self, code: str, output: File) -> Path:
        """Write the parity-check matrix of a code as an alist file.

        An NR code gives the matrix of one code block. A warning names the columns that are not sent.

        Args:
            code: The code, as `enqueue` takes it or as the view `ber_results` names it.
            output: The path of the alist file.

        Returns:
            The path of the file.

        Example:
            Write an LDPC code of rate 1/2 and length 200::

                db.export_code("ldpc:rate=1/2,length=200", "code.alist")
        """
        from mimodb.coding.alist import format_alist
        from mimodb.inputs.codes import code_asset, load_code

        file = path("output", output)
        asset = code_asset(text("code", code), False, Path(), self._library())
        matrix, sent = load_code(asset).parity_check()
        if unsent := sorted(set(range(matrix.length)) - set(sent.tolist())):
            warn(
                f"{asset.reference} does not send the columns {as_ranges(column + 1 for column in unsent)}, "
                "counted from 1"
            )
        return write_file(file, format_alist(matrix))

    @spelt_out
    def correction(
        self, *, snr: Numbers = None, output: File | None = None, **filters: Unpack[Filters]
    ) -> pd.DataFrame:
        """Return the table that maps a demodulator's LLRs to the true log-odds, at one stored point.

        Args:
            snr: The SNR of a stored capacity point, in dB.
            output: The path of a CSV file to which the table is also written.
            **filters: The keywords below select the stored results. Together with `snr`, they must leave one link, one
                demodulator and one SNR.

        Returns:
            A table with a row for each bit `position` in the transmit vector and each interval of LLRs, from `llr_from`
            to `llr_to`. It has the interval's mean `llr`, the `corrected` LLR and the `count` of samples. LLRs are
            natural logarithms of P(1)/P(0). Interpolate linearly between the means.

        Example:
            Write the correction of MMSE at 8 dB, on a link that has been simulated::

                db.correction(snr=8, output="correction.csv", tx=2, rx=3, modulation="4qam", demod="mmse")
        """
        from mimodb.analysis.results.llrs import correction_table

        return _with_csv_written(correction_table(self._dataset(filters), snrs_of(snr)), output)

    @spelt_out
    def histogram(self, *, snr: Numbers = None, output: File | None = None, **filters: Unpack[Filters]) -> pd.DataFrame:
        """Return the histogram of a demodulator's uncorrected LLRs at one stored point.

        Args:
            snr: The SNR of a stored capacity point, in dB.
            output: The path of a CSV file to which the table is also written.
            **filters: The keywords below select the stored results. Together with `snr`, they must leave one link, one
                demodulator and one SNR.

        Returns:
            A table with a row for each bit `position` in the transmit vector, sent `bit` and non-empty bin. It has the
            bin's edges `llr_from` and `llr_to`, as natural logarithms of P(1)/P(0), and its `count` of samples.

        Example:
            Read the histogram of MMSE at 8 dB, on a link that has been simulated::

                db.histogram(snr=8, tx=2, rx=3, modulation="4qam", demod="mmse")
        """
        from mimodb.analysis.results.llrs import histogram_table

        return _with_csv_written(histogram_table(self._dataset(filters), snrs_of(snr)), output)


def _with_csv_written(table: pd.DataFrame, output: File | None) -> pd.DataFrame:
    """Return the table, after writing it as CSV if there is an `output` path."""
    if output is not None:
        write_file(path("output", output), table.to_csv(index=False))
    return table
