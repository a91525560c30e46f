"""The commands that print answers."""

from typing import Any

import click

from mimodb.cli import flags
from mimodb.cli.flags import database, given, many, switch
from mimodb.cli.output import duration, show_frame, show_records, show_rows

_epsilon = click.option("--epsilon", type=float, metavar="P", help="Quasi-static fading at this outage probability.")


@click.command()
@click.option("--show", type=click.Choice(["totals", "workers", "failures"]), help="Only this part.")
@flags.row_format
def status(show: str | None, style: str) -> None:
    """Show the queue, the workers and any failures."""
    from mimodb.store import control

    state = control.status(database()._existing())
    if show or style != "table":
        causes = "; ".join(f"{row['demodulator']}: {row['error']}" for row in state["failures"])
        state["totals"][0]["failures"] = causes or None
        show_records(state[show or "totals"], style)
        return
    click.echo(
        "{points} points. Blocks: {done} done, {running} running, {queued} queued, {failed} failed.".format(
            **state["totals"][0]
        )
    )
    totals = state["totals"][0]
    left = "unknown" if totals["seconds_left"] is None else duration(totals["seconds_left"])
    speed = f"{totals['workers']} workers; throughput {totals['blocks_per_second']:.3g} blocks/s; time left {left}."
    click.echo(speed if state["workers"] else "No workers are running.")
    for part in ("workers", "failures"):
        if state[part]:
            click.echo()
            show_records(state[part], style, part.title())


@click.command()
@click.argument("statement")
@flags.row_format
def sql(statement: str, style: str) -> None:
    """Run one read-only SQL statement.

    The views are capacity_results, outage_results, epsilon_results, ber_results and provenance.
    """
    from mimodb.store.sql import query

    show_rows(*query(database()._existing(), statement), style)


def show_ranking(ranking: Any, style: str) -> None:
    if style != "table":
        show_frame(ranking, style)
        return
    from mimodb.analysis.ranking import shown_note
    from mimodb.analysis.words import LINK_COLUMNS, link_title
    from mimodb.experiment.spec import Link

    tables: dict[str, list[dict[str, Any]]] = {}
    for row in ranking.astype(object).where(ranking.notna(), None).to_dict("records"):
        link = Link(bits_per_vector=0, **{key: row.pop(key) for key in LINK_COLUMNS})
        outage = f", outage {row.pop('epsilon'):g}" if "epsilon" in row else ""
        note = shown_note(row)
        row = {key: value for key, value in row.items() if key not in ("tied", "note")} | {"note": note}
        tables.setdefault(f"{link_title(link)}{outage}, at {row.pop('rate'):g} bpcu", []).append(row)
    for title, rows in tables.items():
        show_records(rows, style, title)
        click.echo()


@click.command()
@many("--rate", "BPCU", "Target rates. [default: 1/4, 1/2 and 3/4 of R0]", type=float)
@_epsilon
@flags.filters
@flags.row_format
@given
def rank(style: str, **question: Any) -> None:
    """Rank demodulators by the SNR that they need for a rate."""
    show_ranking(database().rank(**question), style)


@click.command()
@click.option("--rate", type=float, metavar="BPCU", help="The target rate. Without it, only the switching table.")
@click.option("--rx", type=int, required=True, metavar="N", help="Receive antennas.")
@click.option("--max-tx", type=int, metavar="N", help="Most transmit antennas.")
@click.option("--max-code-rate", type=float, metavar="R", help="Highest code rate.")
@click.option("--channel", metavar="MODEL", help="[default: rayleigh]")
@click.option("--pilots", metavar="N", help="[default: perfect CSI]")
@switch("--known-noise", "With --pilots: only the channel is estimated.")
@_epsilon
@flags.selection
@flags.row_format
@given
def recommend(style: str, rate: float | None = None, **limits: Any) -> None:
    """Choose antennas, constellation and demodulator for a rate."""
    db = database()
    hidden = ["rate", "channel", "pilots", "known_noise", "cpu"] * (style == "table")
    if rate is not None:
        table = db.recommend(rate, **limits)
        title = f"For {rate:g} bpcu" + (f", timed on {table.cpu[0]}" if table.cpu.notna()[0] else "")
        show_frame(table.drop(columns=hidden), style, title)
        if style != "table":
            return
        click.echo()
    show_frame(db.switching(**limits).drop(columns=hidden, errors="ignore"), style, "Switching table")


@click.command()
@flags.row_format
def claims(style: str) -> None:
    """Hold the paper's figures against the database."""
    table = database().claims()
    if style != "table":
        show_frame(table, style)
        return
    for section, rows in table.groupby("section", sort=False):
        show_frame(rows.drop(columns="section"), style, str(section))
        click.echo()
    click.echo(", ".join(f"{count} {verdict}" for verdict, count in table.status.value_counts().items()) + ".")


@click.command()
@many("--bits", "N", "LLR word lengths. [default: 2 to 8]", type=int)
@many("--snr", "DB", "Only these SNRs.")
@flags.filters
@flags.row_format
@given
def quantise(style: str, **question: Any) -> None:
    """Show the capacity left after quantising stored LLRs."""
    show_frame(database().quantise(**question), style)


@click.command()
@flags.plugin
@flags.row_format
def demodulators(plugin: tuple[str, ...], style: str) -> None:
    """List the demodulators with their parameters and limits."""
    table = database().demodulators(plugin)
    if style != "table":
        show_frame(table, style)
        return
    for row in table.to_dict("records"):
        click.echo(f"{click.style(row['name'].ljust(15), bold=True)} {row['output']:5}  {row['summary']}")
        for key in ("parameters", "limits"):
            if row[key]:
                click.echo(f"{'':23}{key}: {row[key]}")


COMMANDS = [status, sql, rank, recommend, claims, quantise, demodulators]
