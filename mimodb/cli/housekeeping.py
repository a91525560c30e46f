"""The commands that show what a database holds, add to it from outside, and look after it."""

import re
from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from mimodb.chain.titles import link_title
from mimodb.cli.output import Record, records, show_frame, show_groups, take_link
from mimodb.cli.program import HOUSEKEEPING, Group, RowFormat, Target, app, command
from mimodb.options.names import KINDS
from mimodb.options.plurals import counted
from mimodb.planning.settings import SNR_MEANING, CurveFilters, ImportSettings

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.api import Database

_db = typer.Typer(cls=Group)
app.add_typer(_db, name="db", rich_help_panel=HOUSEKEEPING)
_BUDGET_HEADINGS = {name: "vectors" if kind.budget == "samples" else kind.budget for name, kind in KINDS.items()}


def _title(row: Record) -> str:
    """Return the title of the table that a curve's row belongs in, with hashes cut to six characters."""
    settings = re.sub(r"(@\w{6})\w{10}", r"\1", row["settings"] or "")
    studies = row["studies"] and f"in {row['studies']}"
    parts = f"{link_title(take_link(row))}: {row['kind']}", settings, f"seed {row['seed']}", studies
    return ", ".join(filter(None, parts))


def _show_curves(table: "pd.DataFrame") -> None:
    """Print the rows of `Database.list`, as a table for each link, kind and set of settings."""
    rows = []
    for row in records(table):
        snrs = f"{row['from_snr_db']:g}" + (f" to {row['to_snr_db']:g}" if row["points"] > 1 else "")
        remarks = [f"{counted(row['unfinished'], 'block')} to do" if row["unfinished"] else None, row["note"]]
        shown = {"title": _title(row), "demodulator": row["demodulator"], "version": row["version"], "snr_db": snrs}
        shown |= {"points": row["points"], _BUDGET_HEADINGS[row["kind"]]: row["budget"], "date": row["date"]}
        rows.append(shown | {"note": "; ".join(filter(None, remarks))})
    show_groups(rows, lambda row: row.pop("title"))


def _count_of_points(table: "pd.DataFrame") -> str:
    """Describe the size of a table of curves, as in "12 points of 3 curves"."""
    return f"{counted(table.points.sum(), 'point')} of {counted(len(table), 'curve')}"


@command(HOUSEKEEPING, "list --kind outage --demod mmse", name="list")
def list_curves(db: "Database", style: RowFormat = "table", **filters: Unpack[CurveFilters]) -> None:
    """List the curves that the database holds.

    A curve is one demodulator on one link, and a point is one SNR of a curve. The flags under Link and Curves are
    filters. A demodulator's name selects all its versions.
    """
    table = db.list(**filters)
    if style != "table":
        show_frame(table, style)
        return
    _show_curves(table)
    typer.echo(f"{_count_of_points(table)}.")


@command(HOUSEKEEPING, "delete --demod mine --tx 8")
def delete(
    db: "Database",
    yes: Annotated[bool, typer.Option("--yes", "-y", metavar="", help="Delete without asking.")] = False,
    **filters: Unpack[CurveFilters],
) -> None:
    """Delete stored results and their queued work.

    It first shows the selected curves and asks you to confirm. The flags under Link and Curves are filters, and at
    least one is required. A demodulator's name selects all its versions.

    A point (one SNR of a curve) is kept if a remaining BER result needs it to correct its LLRs. With --study or
    --request, a point is also kept if it belongs to another request too.
    """
    table = db.delete(yes=yes, **filters)
    _show_curves(table)
    if table.empty and not table.attrs["has_request"]:
        typer.echo("Nothing to delete.")
        return
    request = ", and the request with the work that no other request needs" if table.attrs["has_request"] else ""
    if not yes:
        typer.confirm(f"Delete {_count_of_points(table)}{request}?", abort=True, err=True)
        table = db.delete(**filters)
    typer.echo(f"Deleted {_count_of_points(table)}{request}.")


@command(HOUSEKEEPING, "import-llrs dump.csv --name fpga --tx 2 --modulation 16qam --snr 10", name="import-llrs")
def import_llrs(
    db: "Database",
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="The file with the LLRs. It also holds the sent bits, unless --bits is given."
        ),
    ],
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="The name under which the LLRs appear as a demodulator.")
    ],
    snr: Annotated[
        str | None, typer.Option(metavar="DB", help=f"The SNR in dB, if the file has no snr_db column. {SNR_MEANING}")
    ] = None,
    sign: Annotated[
        str,
        typer.Option(
            metavar="RATIO",
            help="The sign convention of the LLRs: p1/p0 for log P(1)/P(0), or p0/p1 for log P(0)/P(1).",
        ),
    ] = "p1/p0",
    bits: Annotated[
        str | None, typer.Option(metavar="FILE", help="The file with the sent bits, if FILE has only LLRs.")
    ] = None,
    style: RowFormat = "table",
    **settings: Unpack[ImportSettings],
) -> None:
    """Import LLRs from another simulator or from hardware.

    This measures the system capacity from the LLRs and the sent bits, and stores it as a curve that is ranked like any
    demodulator. FILE is a table, a file of arrays or raw binary. The flags under Link describe the one link that the
    LLRs come from.

    Different data with the same name and SNR are combined. The same data counts only once.
    """
    show_frame(db.import_llrs(file, name, snr=snr, sign=sign, bits=bits, **settings), style)


@command(HOUSEKEEPING, "merge laptop.sqlite")
def merge(
    db: "Database",
    other: Annotated[
        str, typer.Argument(metavar="OTHER_DB", help="The database to copy from: a SQLite file or a postgresql:// URL.")
    ],
) -> None:
    """Copy the results and the unfinished work of another database into this one."""
    merged = db.merge(other)
    shared = f"{merged.shared} {'was' if merged.shared == 1 else 'were'} already here"
    typer.echo(
        f"Copied {counted(merged.copied, 'block')}; {shared}. Queued {counted(merged.queued, 'unfinished one')}."
    )


@_db.callback(epilog="Example: mimodb db upgrade")
def _maintenance(context: typer.Context, db: Target = None) -> None:
    """Maintain the database. `mimodb db upgrade` upgrades it to this release."""
    context.obj = db or context.obj


@command(None, "db upgrade", group=_db)
def upgrade(db: "Database") -> None:
    """Upgrade a database that an older release of mimodb wrote.

    This updates the tables, and recomputes the estimates from the stored raw results. A SQLite file is backed up first.
    If the database does not exist, it is created.
    """
    backup = db.upgrade()
    typer.echo("The schema is up to date." + (f" The backup is {backup}." if backup else ""))
