"""The commands that write files."""

from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from mimodb.cli.program import PUBLISHING, Group, ReportFile, app, command, with_flags
from mimodb.cli.questions import Epsilon
from mimodb.errors import MimodbError
from mimodb.planning.settings import Filters

if TYPE_CHECKING:
    from mimodb.api import Database

_export = typer.Typer(cls=Group)
app.add_typer(_export, name="export", rich_help_panel=PUBLISHING)
Rates = Annotated[
    list[str] | None,
    typer.Option(metavar="BPCU", help="The rates of the tables (default: fractions of the uncoded rate)."),
]
Coherence = Annotated[
    int | None, typer.Option(metavar="N", help="Channel uses for which a channel estimate holds, pilots included.")
]
Snr = Annotated[list[str] | None, typer.Option(metavar="DB", help="The SNR of the stored point.")]
TableFile = Annotated[str | None, typer.Option(metavar="FILE", help="A CSV file (default: stdout).")]


@command(PUBLISHING, "report --study quick --output quick.html")
def report(
    db: "Database",
    output: ReportFile = "reports/index.html",
    rate: Rates = None,
    coherence: Coherence = None,
    **filters: Unpack[Filters],
) -> None:
    """Write the HTML report."""
    typer.echo(f"Report: {db.report(output, rate=rate, coherence=coherence, **filters)}")


@command(PUBLISHING, "plot gap --tx 4 --reference maxlog --output gap.pdf")
def plot(
    db: "Database",
    kind: Annotated[
        str, typer.Argument(metavar="KIND", help="capacity, gap, uncoded, sweep, training, outage, ber, bler or exit.")
    ],
    output: Annotated[
        str | None, typer.Option(metavar="FILE", help="A pdf, svg, png, csv or mat file (default KIND.pdf).")
    ] = None,
    labels: Annotated[
        list[str] | None, typer.Option("--labels", "--label", metavar="NAME=TEXT", help="A demodulator's legend entry.")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="NAME", help="The demodulator or bound that gaps are measured from.")
    ] = None,
    rate: Annotated[
        list[str] | None, typer.Option(metavar="BPCU", help="The target rate of a sweep or of outage curves.")
    ] = None,
    snr: Annotated[
        list[str] | None, typer.Option(metavar="DB", help="The SNR of EXIT curves, or at which a sweep shows the rate.")
    ] = None,
    epsilon: Epsilon = None,
    iterative: Annotated[
        bool, typer.Option("--iterative", metavar="", help="Show the rates with feedback from a decoder.")
    ] = False,
    against: Annotated[
        str | None, typer.Option(metavar="SETTING", help="The setting on a sweep's horizontal axis, if several vary.")
    ] = None,
    coherence: Coherence = None,
    ebn0: Annotated[bool, typer.Option("--ebn0", metavar="", help="Show Eb/N0 instead of the SNR.")] = False,
    code: Annotated[list[str] | None, typer.Option("--code", metavar="CODE", help="Only these codes.")] = None,
    prior: Annotated[
        str | None, typer.Option(metavar="MODEL", help="The prior LLRs of EXIT curves: gaussian or erasure.")
    ] = None,
    **filters: Unpack[Filters],
) -> None:
    """Draw one figure, at the width of a paper's column."""
    output = output or f"{kind}.pdf"
    db.plot(
        kind,
        output=output,
        labels=labels,
        reference=reference,
        rate=rate,
        snr=snr,
        epsilon=epsilon,
        iterative=iterative,
        against=against,
        coherence=coherence,
        ebn0=ebn0,
        code=code,
        prior=prior,
        **filters,
    )
    typer.echo(output)


@_export.callback(invoke_without_command=True, epilog="Example: mimodb export --format pdf,tex --output figures")
@with_flags
def export(
    db: "Database",
    context: typer.Context,
    output: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="The folder to write into (default reports/export).")
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="FORMAT", help="pdf, svg, png, csv, tex or mat (default all)."),
    ] = None,
    rate: Rates = None,
    coherence: Coherence = None,
    **filters: Unpack[Filters],
) -> None:
    """Write the report's figures, tables and curves for a paper."""
    from mimodb.api.exports import DEFAULT_EXPORT

    if not context.invoked_subcommand:
        files = db.export(output or DEFAULT_EXPORT, formats, rate=rate, coherence=coherence, **filters)
        typer.echo("\n".join(map(str, files)))
    elif output or formats or rate or coherence or filters:
        raise MimodbError(f"put the flags after `{context.invoked_subcommand}`")


@command(None, "export code ldpc:rate=1/2,length=2000 --output code.alist", group=_export)
def code(
    db: "Database",
    code: Annotated[str, typer.Argument(metavar="CODE", help="A code as for enqueue, or as named in ber_results.")],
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
