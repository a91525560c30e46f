"""The commands that change a database."""

from typing import TYPE_CHECKING, Any

import click

from mimodb.cli import flags
from mimodb.cli.flags import database, given, many, switch
from mimodb.cli.output import duration, progress_display, show_frame, show_records
from mimodb.cli.questions import show_ranking

if TYPE_CHECKING:
    from mimodb.store.enqueue import Enqueued
    from mimodb.worker.loop import Ran


def _summary(added: "Enqueued") -> str:
    counts = {"new": added.new, "topped up": added.topped_up, "already queued": added.queued}
    parts = [f"{count} {name}" for name, count in counts.items() if count or name == "new"]
    return f"{added.points} points: {', '.join(parts)}, {added.known} already known. Added {added.blocks} blocks."


@click.command()
@click.argument("study", required=False)
@click.option("--kind", metavar="KIND", help="capacity (default), outage or ber.")
@flags.link
@many("--demod", "NAME", "A demodulator or bound; see `mimodb demodulators`.")
@many("--snr", "DB", "start:step:stop, a comma list or one value.")
@many("--samples", "N", "Vectors a point [default: 100000]; for outage, a fixed number a channel.")
@many("--seed", "N", "[default: 1]")
@many("--rate", "BPCU", "Outage: a target rate.")
@many("--epsilon", "P", "Outage: a target outage probability.")
@many("--blocks", "N", "Outage: channels a point. [default: 10000]")
@switch("--refine", "Outage: simulate for new targets, though stored results could answer.")
@many("--code", "CODE", "BER: ldpc:rate=R,length=N or alist:FILE.")
@many("--frames", "N", "BER: most frames a point. [default: 200]")
@many("--frame-errors", "N", "BER: stop at this many lost frames. [default: 50]")
@many("--iterations", "N", "BER: most decoder iterations. [default: 100]")
@switch("--no-correction", "BER: decode the LLRs as they are.")
@flags.channel_file
@click.option("--name", metavar="NAME", help="File the points under this study name.")
@click.option("--priority", metavar="N", help="Higher runs first. [default: 0]")
@flags.plugin
@flags.row_format
@given
def enqueue(style: str, **settings: Any) -> None:
    """Queue the work for a study file, `quick`, `paper`, or the flags.

    Repeat a flag to sweep it. The link defaults to 4x4 Gray 4-QAM on Rayleigh fading with perfect CSI.
    """
    added = database().enqueue(**settings)
    if style == "table":
        click.echo(_summary(added))
    else:
        show_records([vars(added)], style)


def _conclude(ran: "Ran") -> None:
    click.echo(f"Computed {ran.blocks} blocks in {duration(ran.seconds)}.", err=True)
    if ran.failed:
        click.echo(
            f"{ran.failed} failed; see `mimodb status`, then `mimodb retry` or `mimodb cancel --failed`.", err=True
        )
        click.get_current_context().exit(1)


@click.command()
@flags.workers
@switch("--watch", "Wait for new work instead of ending.")
@click.option("--lease", type=float, metavar="SECONDS", help="A worker this long silent loses its tasks. [default: 60]")
@click.option("--dask", metavar="ADDRESS", help="Compute on this dask.distributed scheduler.")
@flags.plugin
@given
def run(**options: Any) -> None:
    """Work through the queue."""
    with progress_display() as progress:
        ran = database().run(progress=progress, **options)
    _conclude(ran)


@click.command()
@click.argument("study")
@flags.workers
@flags.plugin
@click.option("--output", metavar="FILE", help="[default: reports/index.html]")
@given
def study(**arguments: Any) -> None:
    """Enqueue, run and report `quick`, `paper` or a study file."""
    with progress_display() as progress:
        done = database().study(progress=progress, **arguments)
    if done.ranking is not None:
        show_ranking(done.ranking, "table")
    click.echo(f"{_summary(done.enqueued)}\nReport: {done.report}")
    _conclude(done.ran)


@click.command()
@flags.selection
@given
def retry(**selection: Any) -> None:
    """Queue failed blocks again."""
    click.echo(f"Queued {database().retry(**selection)} failed blocks again.")


@click.command()
@flags.selection
@switch("--failed", "Only the blocks that were set aside.")
@given
def cancel(**selection: Any) -> None:
    """Drop unfinished blocks. Results stay."""
    click.echo(f"Cancelled {database().cancel(**selection)} blocks.")


@click.command("import-llrs")
@click.argument("file")
@click.option("--name", required=True, help="The curve's name.")
@click.option("--snr", metavar="DB", help="If the file has no snr_db column.")
@click.option("--sign", type=click.Choice(["p1/p0", "p0/p1"], False), help="The LLRs are log of this. [default: p1/p0]")
@flags.link
@flags.channel_file
@flags.row_format
@given
def import_llrs(style: str, **arguments: Any) -> None:
    """Add bits and LLRs from a CSV, .npz or .mat file as a curve."""
    show_frame(database().import_llrs(**arguments), style)


@click.command()
@click.argument("other", metavar="OTHER_DB")
def merge(other: str) -> None:
    """Copy another database into this one."""
    merged = database().merge(other)
    click.echo(
        f"Copied {merged.copied} blocks; {merged.shared} were already here. Queued {merged.queued} unfinished ones."
    )


@click.group()
def db() -> None:
    """Look after the database."""


@db.command()
def upgrade() -> None:
    """Bring the schema up to date, after backing a SQLite file up."""
    backup = database().upgrade()
    click.echo("The schema is up to date." + (f" The backup is {backup}." if backup else ""))


COMMANDS = [enqueue, run, study, retry, cancel, import_llrs, merge, db]
