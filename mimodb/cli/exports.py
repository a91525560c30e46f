"""The commands that write files."""

from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from mimodb.cli.program import PUBLISHING, ReportFile, app, command, with_flags
from mimodb.errors import MimodbError
from mimodb.settings import Filters

if TYPE_CHECKING:
    from mimodb.api import Database

_export = typer.Typer()
app.add_typer(_export, name="export", rich_help_panel=PUBLISHING)
Snr = Annotated[list[str] | None, typer.Option(metavar="DB", help="The point's SNR.")]
TableFile = Annotated[str | None, typer.Option(metavar="FILE", help="A CSV file (default: stdout).")]


@command(PUBLISHING, "report --study quick --output quick.html")
def report(db: "Database", output: ReportFile = "reports/index.html", **filters: Unpack[Filters]) -> None:
    """Write the HTML report."""
    typer.echo(f"Report: {db.report(output, **filters)}")


@_export.callback(invoke_without_command=True, epilog="Example: mimodb export --format pdf,tex --output figures")
@with_flags
def export(
    db: "Database",
    context: typer.Context,
    output: Annotated[str | None, typer.Option(metavar="FOLDER", help="The default is reports/export.")] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="FORMAT", help="pdf, svg, png, csv, tex or mat (default all)."),
    ] = None,
    **filters: Unpack[Filters],
) -> None:
    """Write the report's figures, tables and curves for a paper."""
    from mimodb.api.exports import DEFAULT_EXPORT

    if not context.invoked_subcommand:
        typer.echo("\n".join(map(str, db.export(output or DEFAULT_EXPORT, formats, **filters))))
    elif output or formats or filters:
        raise MimodbError(f"put the flags after `{context.invoked_subcommand}`")


@command(None, "export code ldpc:rate=1/2,length=2000 --output code.alist", group=_export)
def code(
    db: "Database",
    code: Annotated[str, typer.Argument(metavar="CODE")],
    output: Annotated[str, typer.Option(metavar="FILE", help="The alist file.")],
) -> None:
    """Write a code as an alist file."""
    typer.echo(db.export_code(code, output))


@command(None, "export correction --demod mmse --snr 3", group=_export)
def correction(db: "Database", snr: Snr = None, output: TableFile = None, **filters: Unpack[Filters]) -> None:
    """Write one point's LLR correction table as CSV."""
    table = db.correction(snr=snr, output=output, **filters)
    typer.echo(output or table.to_csv(index=False).rstrip())


@command(None, "export histogram --demod mmse --snr 3", group=_export)
def histogram(db: "Database", snr: Snr = None, output: TableFile = None, **filters: Unpack[Filters]) -> None:
    """Write one point's LLR histogram as CSV."""
    table = db.histogram(snr=snr, output=output, **filters)
    typer.echo(output or table.to_csv(index=False).rstrip())
