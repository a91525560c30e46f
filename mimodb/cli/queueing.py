"""The commands that queue work, compute it, and inspect or change the queue."""

from typing import TYPE_CHECKING, Annotated, Literal, Unpack

import typer

from mimodb.cli.completion import study_files
from mimodb.cli.output import Record, duration, progress_display, show_records
from mimodb.cli.program import COMPUTING, Dask, Plugins, ReportFile, RowFormat, Workers, command
from mimodb.cli.questions import show_ranking, show_requirements
from mimodb.options.durations import time_span
from mimodb.options.plurals import counted
from mimodb.planning.settings import Selection, Settings

if TYPE_CHECKING:
    from mimodb.api import Database
    from mimodb.store.enqueue import Enqueued
    from mimodb.worker.loop import Ran

_JOBS_SHOWN = 12
_STUDY = typer.Argument(
    metavar="STUDY",
    help="A built-in study (quick, paper, nr or pusch), or a study file in TOML.",
    autocompletion=study_files,
)


def _summary(added: "Enqueued", verb: str = "Added") -> str:
    """Describe in one line what a request added to the queue."""
    counts = {"new": added.new, "topped up": added.topped_up, "already queued": added.queued}
    parts = [f"{count} {name}" for name, count in counts.items() if count or name == "new"]
    points, blocks = counted(added.points, "point"), counted(added.blocks, "block")
    return f"{points}: {', '.join(parts)}, {added.known} already known. {verb} {blocks}."


def _show_effort(ran: "Ran") -> None:
    typer.echo(f"Computed {counted(ran.blocks, 'block')} in {duration(ran.seconds)}.", err=True)


def _fail_if_blocks_failed(ran: "Ran") -> None:
    """Exit with the code 1 if a run has set blocks aside."""
    if ran.failed:
        hint = "see `mimodb status` for the errors, then use `mimodb retry` or `mimodb cancel --failed`"
        typer.echo(f"{ran.failed} failed; {hint}.", err=True)
        raise typer.Exit(1)


@command(COMPUTING, "study quick")
def study(
    db: "Database",
    study: Annotated[str, _STUDY],
    workers: Workers = None,
    plugin: Plugins = None,
    output: ReportFile = "reports/index.html",
) -> None:
    """Simulate a study, print its ranking and write the report.

    A study is a named set of simulations. This queues the study, computes everything in the queue, ranks the study's
    demodulators, and writes an HTML report on the whole database.
    """
    with progress_display() as progress:
        done = db.study(study, output, workers=workers, plugin=plugin, progress=progress)
    typer.echo(_summary(done.enqueued))
    _show_effort(done.ran)
    typer.echo()
    if done.ranking is not None:
        show_ranking(done.ranking, "table")
    if done.requirements is not None and len(done.requirements):
        show_requirements(done.requirements)
    typer.echo(f"Report: {done.report}")
    _fail_if_blocks_failed(done.ran)


@command(COMPUTING, "enqueue --tx 2,4 --demod mmse,kbest:k=8 --snr=-4:2:14")
def enqueue(
    db: "Database",
    study: Annotated[str | None, _STUDY] = None,
    plugin: Plugins = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", metavar="", help="Show what would be queued and its CPU time, but change nothing."),
    ] = False,
    style: RowFormat = "table",
    **settings: Unpack[Settings],
) -> None:
    """Queue simulations, which `mimodb run` then computes.

    Describe the simulations with flags, or give a study. Flags override the keys of a study file. Only what the
    database does not hold yet is queued, and its estimated CPU time is printed.

    To sweep a setting, repeat its flag, or give a comma list or a range start:step:stop that includes the stop. This
    also works for parameters, as in --demod lsd:size=2,8. Every combination is simulated.

    The queue holds blocks of work, each of which is one batch of samples at one SNR. The budgets --samples, --blocks
    and --frames are rounded up to whole blocks of work, and the stored count is the true one. One request has at most
    200,000 points, where a point is one SNR of one curve. One study has at most 2,000,000 blocks of work.
    """
    added = db.enqueue(study, plugin=plugin, dry_run=dry_run, **settings)
    if style == "table":
        typer.echo(_summary(added, "Would add" if dry_run else "Added"))
        if added.blocks:
            number = "" if dry_run else f" This is request {added.request}."
            subject = "It needs" if added.blocks == 1 else "They need"
            typer.echo(f"{subject} about {time_span(added.cpu_seconds)} of CPU time.{number}")
    else:
        show_records([vars(added)], style)


@command(COMPUTING, "run --workers 8")
def run(
    db: "Database",
    workers: Workers = None,
    watch: Annotated[
        bool, typer.Option("--watch", metavar="", help="When the queue is empty, wait for new work instead of exiting.")
    ] = False,
    lease: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", help="If this run gives no sign of life for this long, other workers take over its work."
        ),
    ] = 60,
    dask: Dask = None,
    block_timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="A block of work fails if it takes longer than this (default: no limit)."),
    ] = None,
    plugin: Plugins = None,
) -> None:
    """Compute the queued simulations and store their results.

    It exits when the queue is empty. Several runs, also on different machines, can share one database. After Ctrl-C,
    the stored results are kept, and the next run continues the work.
    """
    with progress_display() as progress:
        ran = db.run(
            workers, watch=watch, lease=lease, dask=dask, plugin=plugin, progress=progress, block_timeout=block_timeout
        )
    _show_effort(ran)
    _fail_if_blocks_failed(ran)


def _show_requests(requests: list[Record], title: str) -> None:
    """Print each request as a line that says how far it has got, and a line with its command."""
    typer.secho(title, bold=True)
    for row in requests:
        name = f" ({row['name']})" if row["name"] else ""
        parts = [row["state"], counted(row["points"], "point")]
        if row["unfinished"]:
            blocks = counted(row["unfinished"], "block")
            parts.append(f"{blocks} to do (about {time_span(row['cpu_seconds'])} of CPU time)")
        if row["failed"]:
            parts.append(f"{counted(row['failed'], 'block')} failed")
        typer.echo(
            f"{row['request']:>4}{name}: {', '.join(parts)}; asked {row['asked_at']} UTC\n      {row['command']}"
        )


@command(COMPUTING, "status --show failures")
def status(
    db: "Database",
    show: Annotated[
        Literal["totals", "workers", "jobs", "failures", "requests"] | None,
        typer.Option(metavar="PART", help="Show only one table: totals, workers, jobs, failures or requests."),
    ] = None,
    style: RowFormat = "table",
) -> None:
    """Show the progress of the queued simulations.

    It shows how many blocks of work are done, running, queued and failed. It also shows the unfinished requests, the
    workers, what they are computing, and the errors of failed blocks. A request is one use of study, enqueue,
    import-llrs, compare, mcs or losses.
    """
    from mimodb.store import control

    state = control.status(db._existing())
    totals = state["totals"][0]
    if show == "requests" and style == "table":
        _show_requests(state["requests"], "Requests")
        return
    if show or style != "table":
        totals["failures"] = "; ".join(f"{row['demodulator']}: {row['error']}" for row in state["failures"]) or None
        totals["cpu_seconds"] = totals.pop("cpu_seconds")  # This moves it last, so older columns keep their places.
        show_records(state[show or "totals"], style)
        return
    blocks = ", ".join(f"{totals[key]} {key}" for key in ("done", "running", "queued", "failed"))
    typer.echo(f"{counted(totals['points'], 'point')}. Blocks: {blocks}.")
    if state["workers"]:
        left = "unknown" if totals["seconds_left"] is None else duration(totals["seconds_left"])
        speed = f"throughput {totals['blocks_per_second']:.3g} blocks/s"
        typer.echo(f"{counted(totals['workers'], 'worker')}; {speed}; time left {left}.\n")
        show_records(state["workers"], style, "Workers")
    else:
        waiting = f" The queue holds about {time_span(totals['cpu_seconds'])} of CPU time." if totals["queued"] else ""
        typer.echo(f"No workers are running.{waiting}")
    if requests := [row for row in state["requests"] if row["unfinished"] or row["failed"] or row["state"] == "open"]:
        typer.echo()
        _show_requests(requests, "Unfinished requests")
    if jobs := state["jobs"]:
        typer.echo()
        show_records(jobs[:_JOBS_SHOWN], style, "Oldest jobs" if len(jobs) > _JOBS_SHOWN else "Jobs")
    for row in state["failures"]:
        failed = counted(row["blocks"], f"{row['kind']} block")
        typer.echo(f"\n{failed} of {row['demodulator']} failed:\n  {row['error']}")


@command(COMPUTING, "retry --demod mine")
def retry(db: "Database", **selection: Unpack[Selection]) -> None:
    """Put failed blocks of work back into the queue.

    The next `mimodb run` computes them. Without a filter, all failed blocks are queued. `mimodb status` shows why they
    failed.
    """
    typer.echo(f"Queued {counted(db.retry(**selection), 'failed block')} again.")


@command(COMPUTING, "cancel --request 3")
def cancel(
    db: "Database",
    failed: Annotated[
        bool, typer.Option("--failed", metavar="", help="Remove only the blocks of work that failed.")
    ] = False,
    **selection: Unpack[Selection],
) -> None:
    """Remove unfinished work from the queue.

    This withdraws the selected requests. Without a filter, it withdraws all requests. Work that another request still
    needs stays in the queue, and stored results are kept.
    """
    typer.echo(f"Cancelled {counted(db.cancel(failed=failed, **selection), 'block')}.")
