"""The commands that write files."""

from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from mimodb.cli.program import PUBLISHING, Group, ReportFile, app, command, with_flags
from mimodb.cli.questions import Epsilon, Labels
from mimodb.errors import MimodbError
from mimodb.planning.settings import Filters

if TYPE_CHECKING:
    from mimodb.api import Database

_export = typer.Typer(cls=Group)
app.add_typer(_export, name="export", rich_help_panel=PUBLISHING)
Rates = Annotated[
    list[str] | None,
    typer.Option(
        metavar="BPCU",
        help="Up to 16 rates for the tables, in bits per channel use (default: some fractions of the uncoded rate).",
    ),
]
Coherence = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="The coherence time: the number of channel uses for which a channel estimate holds, pilots included. "
        "It sets the share of the rate that pilots take. Reports and exports use 100 by default, and `plot "
        "training` requires it.",
    ),
]
Snr = Annotated[list[str] | None, typer.Option(metavar="DB", help="The SNR of the stored result, in dB.")]
TableFile = Annotated[
    str | None, typer.Option(metavar="FILE", help="The CSV file to write (default: standard output).")
]


@command(PUBLISHING, "report --study quick --output quick.html")
def report(
    db: "Database",
    output: ReportFile = "reports/index.html",
    rate: Rates = None,
    coherence: Coherence = None,
    **filters: Unpack[Filters],
) -> None:
    """Write a report on the stored results, as one self-contained HTML file.

    The flags under Link and Curves are filters. Without them, all stored results are used.
    """
    typer.echo(f"Report: {db.report(output, rate=rate, coherence=coherence, **filters)}")


@command(PUBLISHING, "plot gap --tx 4 --reference maxlog --output gap.pdf")
def plot(
    db: "Database",
    kind: Annotated[
        str,
        typer.Argument(
            metavar="KIND",
            help="The figure: capacity, gap, cost, ser, uncoded, sweep, training, outage, ber, bler, exit, throughput "
            "or losses.",
        ),
    ],
    output: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="The file to write: pdf, svg or png for the figure, or csv or mat for its numbers (default KIND.pdf).",
        ),
    ] = None,
    labels: Labels = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The demodulator or bound from which gaps are measured (default: bicm-bound, map or the best curve).",
        ),
    ] = None,
    rate: Annotated[
        list[str] | None,
        typer.Option(
            metavar="BPCU", help="The target rate of a sweep, cost, outage curves or losses, in bits per channel use."
        ),
    ] = None,
    snr: Annotated[
        list[str] | None,
        typer.Option(metavar="DB", help="The SNR of EXIT curves, or the SNR at which a sweep shows the rate, in dB."),
    ] = None,
    epsilon: Epsilon = None,
    iterative: Annotated[
        bool, typer.Option("--iterative", metavar="", help="Show the rates with feedback from a decoder.")
    ] = False,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="SETTING",
            help="The setting on the horizontal axis of a sweep, such as rx or rice:k, if several settings vary.",
        ),
    ] = None,
    coherence: Coherence = None,
    ebn0: Annotated[bool, typer.Option("--ebn0", metavar="", help="Show Eb/N0 instead of the SNR.")] = False,
    code: Annotated[
        list[str] | None, typer.Option("--code", metavar="CODE", help="Only the ber or bler curves of these codes.")
    ] = None,
    prior: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="The model of the prior LLRs of EXIT curves: gaussian or erasure."),
    ] = None,
    mcs: Annotated[list[str] | None, typer.Option(metavar="N", help="Only these MCS indices.")] = None,
    **filters: Unpack[Filters],
) -> None:
    """Draw one figure of the stored results, as wide as a paper's column.

    "capacity" shows the rate against the SNR. "gap" shows the extra SNR over a reference against the rate. "cost" shows
    the SNR for a rate against the time per vector. "ser", "uncoded", "ber", "bler" and "outage" show error rates
    against the SNR. "sweep" shows the required SNR, or the rate, against one setting. "training" is a sweep of the
    number of pilots. "exit" is an EXIT chart. "throughput" shows the data rate in Mbit/s against the SNR, with the best
    MCS and number of layers. "losses" has a stacked bar for each receiver that `mimodb losses` has split, at the
    targets of its latest call unless you give --rate or --mcs.

    The flags under Link and Curves are filters. Without them, all stored results are used.
    """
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
        mcs=mcs,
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
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="The formats to write (default: all): pdf, svg and png for figures, csv and tex for tables, and csv "
            "and mat for curves.",
        ),
    ] = None,
    labels: Labels = None,
    rate: Rates = None,
    coherence: Coherence = None,
    **filters: Unpack[Filters],
) -> None:
    """Write the report's figures, tables and curves as separate files.

    With a subcommand, it writes a code, an LLR correction table or an LLR histogram instead.

    The flags under Link and Curves are filters. Without them, all stored results are used.
    """
    from mimodb.api.exports import DEFAULT_EXPORT

    if not context.invoked_subcommand:
        files = db.export(output or DEFAULT_EXPORT, formats, labels=labels, rate=rate, coherence=coherence, **filters)
        typer.echo("\n".join(map(str, files)))
    elif output or formats or labels or rate or coherence or filters:
        raise MimodbError(
            f"put the flags after `{context.invoked_subcommand}`, not between `export` and "
            f"`{context.invoked_subcommand}`"
        )


@command(None, "export code ldpc:rate=1/2,length=2000 --output code.alist", group=_export)
def code(
    db: "Database",
    code: Annotated[
        str,
        typer.Argument(metavar="CODE", help="The code, written as for `enqueue --code` or as in the view ber_results."),
    ],
    output: Annotated[str, typer.Option(metavar="FILE", help="The alist file to write.")],
) -> None:
    """Write the parity-check matrix of a code as an alist file."""
    typer.echo(db.export_code(code, output))


@command(None, "export correction --demod mmse --snr 3", group=_export)
def correction(db: "Database", snr: Snr = None, output: TableFile = None, **filters: Unpack[Filters]) -> None:
    """Write a demodulator's LLR correction table as CSV.

    The table maps the demodulator's LLRs to the true log-likelihood ratios, for each bit position. The filters and
    --snr must select one stored capacity result: one link, one demodulator and one SNR.
    """
    table = db.correction(snr=snr, output=output, **filters)
    typer.echo(output or table.to_csv(index=False).rstrip())


@command(None, "export histogram --demod mmse --snr 3", group=_export)
def histogram(db: "Database", snr: Snr = None, output: TableFile = None, **filters: Unpack[Filters]) -> None:
    """Write the histogram of a demodulator's LLRs as CSV.

    The uncorrected LLRs are counted for each bit position and each value of the sent bit. The filters and --snr must
    select one stored capacity result: one link, one demodulator and one SNR.
    """
    table = db.histogram(snr=snr, output=output, **filters)
    typer.echo(output or table.to_csv(index=False).rstrip())
