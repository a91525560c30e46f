"""The methods that write files."""

import os
from pathlib import Path
from typing import Any

from mimodb.arguments import path, several, text
from mimodb.database.questions import Questions
from mimodb.errors import MimodbError
from mimodb.files.output import write_file

DEFAULT_REPORT, DEFAULT_EXPORT = "reports/index.html", "reports/export"
EXPORT_FORMATS = ("pdf", "svg", "png", "csv", "tex", "mat")


class Exports(Questions):
    def report(self, output: str | os.PathLike[str] = DEFAULT_REPORT, **filters: Any) -> Path:
        """Write one self-contained HTML file."""
        from mimodb.report.page import render

        return write_file(path("output", output), render(self._dataset(**filters)))

    def export(
        self, output: str | os.PathLike[str] = DEFAULT_EXPORT, formats: Any = None, **filters: Any
    ) -> list[Path]:
        """Write the report's figures (pdf, svg, png), tables (csv, tex) and curves (csv, mat) into a folder."""
        from mimodb.report.export import exported_files

        wanted = several(text, "formats", formats) or EXPORT_FORMATS
        if not set(wanted) <= set(EXPORT_FORMATS):
            raise MimodbError(f"the export formats are {', '.join(EXPORT_FORMATS)}, got {wanted}")
        files = exported_files(self._dataset(**filters), wanted)
        return [write_file(path("output", output) / name, content) for name, content in files]

    def export_code(self, code: str, output: str | os.PathLike[str]) -> Path:
        """Write a code as an alist file. It is named as for `enqueue`, or as in `ber_results`."""
        from mimodb.coding.alist import format_alist
        from mimodb.coding.matrix import ParityCheck
        from mimodb.experiment.codes import code_asset
        from mimodb.files.packing import unpack

        asset = code_asset(text("code", code), False, Path(), self._library())
        return write_file(path("output", output), format_alist(unpack(ParityCheck, asset.data)))
