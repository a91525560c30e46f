"""The commands that print answers from stored results."""

import textwrap
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, Unpack

import typer

from mimodb.chain.titles import configuration, link_title, with_receiver
from mimodb.cli.output import Record, records, show_frame, show_groups, show_rows, take_link
from mimodb.cli.program import ASKING, Plugins, RowFormat, command
from mimodb.cli.tables import terminal_width
from mimodb.errors import MimodbError
from mimodb.options.flags import LINK
from mimodb.planning.settings import ChoiceFilters, Filters

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.api import Database

Epsilon = Annotated[
    float | None,
    typer.Option(
        metavar="P",
        help="Assume quasi-static fading with this outage probability, such as 0.01 (default: fast fading).",
    ),
]
Iterative = Annotated[
    bool,
    typer.Option(
        "--iterative",
        metavar="",
        help="Rank iterative receivers, whose demodulator gets feedback from a decoder, and show the gain in dB. "
        "It cannot be combined with --epsilon.",
    ),
]
Labels = Annotated[
    list[str] | None,
    typer.Option(
        "--labels",
        "--label",
        metavar="NAME=TEXT",
        help="The name of a demodulator in legends and LaTeX tables, such as kbest:k=16=K-best.",
    ),
]
RankingStyle = Literal["table", "csv", "json", "tex"]
RankingFormat = Annotated[
    RankingStyle,
    typer.Option(
        "--format",
        metavar="FORMAT",
        help="The output format: table, csv, json, or tex for one LaTeX table with the links side by side.",
    ),
]

_ERROR_OF = {
    "gain_db": "gain_stderr_db",
    "gap_db": "gap_stderr_db",
    "diversity": "diversity_stderr",
    "loss_db": "loss_stderr_db",
}


def _rows_for_display(table: "pd.DataFrame") -> list[Record]:
    """Return the rows with each standard error beside its value. In CSV and JSON, those errors come last."""
    columns = [name for name in map(str, table) if name not in _ERROR_OF.values()]
    return records(table[[column for name in columns for column in (name, _ERROR_OF.get(name)) if column]])


def check_labels(labels: list[str] | None, style: RankingStyle) -> None:
    """Raise a `MimodbError` if a ranking has labels that its format would not show."""
    if labels and style != "tex":
        raise MimodbError("--label names a row of a LaTeX table, so it needs --format tex")


def show_ranking(ranking: "pd.DataFrame", style: RankingStyle, labels: list[str] | None = None) -> None:
    """Print a ranking as CSV, as JSON, as one LaTeX table, or as a table for each link and rate."""
    if style == "tex":
        from mimodb.api.labels import legend_entries
        from mimodb.report.render.latex import as_latex
        from mimodb.report.topics.side_by_side import side_by_side

        titles = legend_entries(labels, set(ranking.demodulator))
        typer.echo(as_latex(side_by_side(ranking, titles)), nl=False)
        return
    if style != "table":
        show_frame(ranking, style)
        return
    from mimodb.analysis.rankings.ranking import shown_note

    rows = _rows_for_display(ranking)
    for row in rows:
        row["note"] = shown_note({key: row.pop(key) for key in ("tied", "note")})

    def title(row: Record) -> str:
        outage = f", outage {row.pop('epsilon'):g}" if "epsilon" in row else ", iterative" if "gain_db" in row else ""
        link = take_link(row)
        row["demodulator"] = with_receiver(row["demodulator"], link)
        return f"{link_title(link.without_receiver)}{outage}, at {row.pop('rate'):g} bpcu"

    show_groups(rows, title)


@command(ASKING, "rank --rate 2,6 --tx 4")
def rank(
    db: "Database",
    rate: Annotated[
        list[str] | None,
        typer.Option(
            metavar="BPCU",
            help="The target rates in bits per channel use (default: 1/4, 1/2 and 3/4 of the uncoded rate, tx · bits "
            "per symbol).",
        ),
    ] = None,
    epsilon: Epsilon = None,
    iterative: Iterative = False,
    style: RankingFormat = "table",
    labels: Labels = None,
    **filters: Unpack[Filters],
) -> None:
    """Rank the stored demodulators by the SNR that they need for a rate.

    Each link is ranked separately, and nothing is simulated. If the stored SNRs of a curve do not cover the rate, the
    command that extends the curve is printed.

    The flags under Link and Curves are filters. Without them, all stored results are used.
    """
    check_labels(labels, style)
    show_ranking(db.rank(rate, epsilon=epsilon, iterative=iterative, **filters), style, labels)


def _show_choices(table: "pd.DataFrame", title: str) -> None:
    """Print a table of `recommend` or `switching`. The link is one column, since only its transmitter varies."""
    rows = []
    for row in _rows_for_display(table.drop(columns=["rate", "cpu"], errors="ignore")):
        link = take_link(row)
        shown = {"link": configuration(link.without_receiver)}
        shown["demodulator"] = with_receiver(row.pop("demodulator"), link)
        shown = {"choice": row.pop("choice")} | shown if "choice" in row else shown
        note = "; ".join(filter(None, ["tie" if row.pop("tied", False) else None, row.pop("note")]))
        rows.append(shown | row | {"note": note or None})
    show_groups(rows, lambda _: title)


@command(ASKING, "recommend --rate 7 --rx 4")
def recommend(
    db: "Database",
    rx: Annotated[int, typer.Option(metavar="N", help="The number of receive antennas.", rich_help_panel=LINK)],
    rate: Annotated[
        float | None,
        typer.Option(
            metavar="BPCU",
            help="The target rate in bits per channel use. Without it, only the best choice for each range of rates "
            "is shown.",
        ),
    ] = None,
    max_tx: Annotated[
        int | None,
        typer.Option(metavar="N", help="The largest number of transmit antennas to consider (default: no limit)."),
    ] = None,
    max_code_rate: Annotated[float, typer.Option(metavar="R", help="The highest code rate to consider.")] = 1.0,
    epsilon: Epsilon = None,
    style: RowFormat = "table",
    **filters: Unpack[ChoiceFilters],
) -> None:
    """Choose the antennas, layers, constellation and demodulator for a rate.

    From the stored results, this shows the choice that needs the lowest SNR, and then choices that need less CPU time.
    It also prints a switching table, which has the best choice for each range of rates. Nothing is simulated.

    The flags under Link and Curves are filters. All choices must have the same channel, pilots and interference. The
    default is Rayleigh fading without pilots or interference. If some links have DMRS, only those compete. If their
    numbers of DMRS symbols differ, rates count bits per resource element of the whole slot.
    """
    ask = partial(db.recommend, rx=rx, max_tx=max_tx, max_code_rate=max_code_rate, epsilon=epsilon, **filters)
    if style != "table":
        show_frame(ask(rate), style)
        return
    if rate is not None:
        table = ask(rate)
        timing = f", timed on {table.cpu[0]}" if table.cpu.notna()[0] else ""
        _show_choices(table, f"For {rate:g} bpcu{' net of DMRS' * table.attrs['net_of_dmrs']}{timing}")
    table = ask(None)
    _show_choices(table, "Switching table" + ", with rates net of DMRS" * table.attrs["net_of_dmrs"])


# This has the words for one claim and for several claims of each status.
_VERDICTS = {
    "reproduced": ("is reproduced", "are reproduced"),
    "differs": ("differs", "differ"),
    "no data": ("has no data", "have no data"),
}


@command(ASKING, "claims")
def claims(db: "Database", style: RowFormat = "table") -> None:
    """Compare the stored results with the numbers in the paper.

    The paper is the comparison of MIMO-BICM demodulators by Fertl, Jaldén and Matz. Each of its numbers is marked as
    "reproduced", "differs" or "no data". `mimodb study paper` computes the results that this needs.
    """
    table = db.claims()
    if style != "table":
        show_frame(table, style)
        return
    show_groups(records(table), lambda row: row.pop("section"))
    counts = table.status.value_counts()
    parts = [
        f"{count} {_VERDICTS[status][0 if count == 1 else 1]}"
        for status in _VERDICTS
        if (count := counts.get(status, 0))
    ]
    typer.echo(f"Of the {len(table)} claims, {', '.join(parts)}.")


def show_requirements(table: "pd.DataFrame") -> None:
    """Print the margins to the requirements of 3GPP TS 38.104, as a table for each receiver."""
    from mimodb.analysis.nr.requirements import all_requirements, shown_requirements

    target = all_requirements()[0].target
    show_groups(records(shown_requirements(table)), lambda row: f"{row.pop('receiver')}: the SNR for {target}")


@command(ASKING, "requirements")
def requirements(db: "Database", style: RowFormat = "table", **filters: Unpack[Filters]) -> None:
    """Hold the stored receivers against PUSCH requirements of 3GPP TS 38.104.

    For each requirement, this shows the SNR at which a receiver reaches 70% of the peak throughput, and its margin.
    `mimodb study pusch` computes the results that this needs. `mimodb enqueue pusch --demod NAME` adds other receivers.

    The flags under Link and Curves are filters. Without them, all stored results are used.
    """
    table = db.requirements(**filters)
    if style != "table":
        show_frame(table, style)
    elif table.empty:
        raise MimodbError("no result has a requirement's conditions yet; `mimodb study pusch` computes some")
    else:
        show_requirements(table)


@command(ASKING, "quantise --demod mmse --snr 3 --bits 3:1:6")
def quantise(
    db: "Database",
    bits: Annotated[
        list[str] | None,
        typer.Option(metavar="N", help="The LLR word lengths, from 2 to 8 bits (default: all of them)."),
    ] = None,
    snr: Annotated[list[str] | None, typer.Option(metavar="DB", help="Only these SNRs, in dB.")] = None,
    style: RowFormat = "table",
    **filters: Unpack[Filters],
) -> None:
    """Show the capacity that remains when the LLRs are quantised.

    The quantiser is uniform and saturating, with the step that keeps the most capacity. It is applied to the stored LLR
    histograms, so nothing is simulated. The capacity and its loss are in bits per channel use. For the loss in dB, with
    its error, use `mimodb compare --llr-bits 0,4` or `mimodb mcs --llr-bits 0,4`.

    The flags under Link and Curves are filters. Without them, all stored results are used.
    """
    table = db.quantise(bits, snr=snr, **filters)
    if style == "table":
        in_bpcu = table.rename(columns={"capacity": "capacity_bpcu", "loss": "loss_bpcu"})
        show_groups(records(in_bpcu), lambda row: link_title(take_link(row)))
    else:
        show_frame(table, style)


@command(ASKING, 'sql "SELECT demodulator, snr_db, capacity FROM capacity_results"')
def sql(
    db: "Database",
    statement: Annotated[str, typer.Argument(metavar="STATEMENT", help="The SQL statement, in quotes.")],
    style: RowFormat = "table",
) -> None:
    """Run one read-only SQL statement on the database, and print its rows.

    The results are in the views capacity_results, outage_results, epsilon_results, ber_results, exit_results,
    uncoded_results and provenance.
    """
    from mimodb.store.sql import query

    show_rows(*query(db._existing(), statement), style, verbatim=True)


@command(ASKING, "demodulators --plugin mine.py")
def demodulators(db: "Database", plugin: Plugins = None, style: RowFormat = "table") -> None:
    """List the demodulators with their parameters and limits."""
    table = db.demodulators(plugin)
    if style != "table":
        show_frame(table, style)
        return
    width = terminal_width()
    indent = " " * 23
    for row in table.to_dict("records"):
        head = f"{row['name']:15} {row['output']:5}  "
        typer.echo(textwrap.fill(row["summary"], width, initial_indent=head, subsequent_indent=indent))
        row["takes priors"] = "yes" if row["priors"] else ""
        for key in ("parameters", "limits", "aliases", "takes priors"):
            if row[key]:
                typer.echo(textwrap.fill(f"{key}: {row[key]}", width, initial_indent=indent, subsequent_indent=indent))
