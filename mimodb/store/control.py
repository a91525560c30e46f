"""Inspecting and steering the queue: status, retry and cancel.

A point is one demodulator on one link at one SNR, in one kind of experiment, and a study is a named set of points. A
point's samples are simulated in batches called blocks. The queue holds a task for each unfinished block, and a job is a
set of tasks that a worker has claimed together.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Executable, delete, func, select, update

from mimodb.errors import unknown
from mimodb.store import models as m
from mimodb.store.connection import Store
from mimodb.store.names import of_demodulators, picks_of
from mimodb.store.points import lock_points
from mimodb.store.statements import chunks, now

Rows = list[dict[str, Any]]


def _rows(connection: Connection, query: Executable) -> Rows:
    return [dict(row) for row in connection.execute(query).mappings()]


def status(store: Store) -> dict[str, Rows]:
    """Return the state of the queue as four tables.

    "totals" has one row, which counts work in blocks. "workers", "jobs" and "failures" have a row for each live worker,
    running job and cause of failure. In the totals, "workers" counts computing processes, and "cpu_seconds" is the
    estimated work that is left.
    """
    with store.reading() as connection:
        tasks = select(m.Task.state, func.count().label("blocks"), func.sum(m.LIKELY_COST).label("seconds"))
        by_state = connection.execute(tasks.group_by(m.Task.state)).all()
        counts = {row.state: row.blocks for row in by_state}
        blocks_done = func.coalesce(func.sum(m.Point.blocks_done), 0).label("done")
        stored = connection.execute(select(func.count().label("points"), blocks_done)).one()
        live = select(
            m.Worker.host,
            m.Worker.pid,
            m.Worker.processes,
            m.Worker.blocks_per_second,
            m.Worker.cost_per_second,
        )
        workers = _rows(
            connection,
            live.where(m.Worker.lease_until > now(connection)).order_by(m.Worker.host, m.Worker.pid),
        )
        failed = select(m.Curve.demodulator, m.Curve.kind, func.count().label("blocks"), m.Task.error).join(m.Task)
        cause = m.Curve.demodulator, m.Curve.kind, m.Task.error
        failures = _rows(connection, failed.where(m.Task.state == m.FAILED).group_by(*cause).order_by(*cause))
        jobs = _rows(connection, _jobs(connection))
    cost_per_second = sum(worker.pop("cost_per_second") for worker in workers)
    remaining_cost = sum(row.seconds for row in by_state if row.state != m.FAILED)
    totals = {
        "points": stored.points,
        "done": stored.done,
        "queued": counts.get(m.READY, 0) + counts.get(m.WAITING, 0),
        "running": counts.get(m.RUNNING, 0),
        "failed": counts.get(m.FAILED, 0),
        "workers": sum(worker["processes"] for worker in workers),
        "blocks_per_second": sum(worker["blocks_per_second"] for worker in workers),
        "seconds_left": round(remaining_cost / cost_per_second) if cost_per_second else None,
        "cpu_seconds": remaining_cost,
    }
    return {"totals": [totals], "workers": workers, "failures": failures, "jobs": jobs}


def _jobs(connection: Connection) -> Executable:
    """Return a query for the running jobs, the oldest first.

    A row counts the blocks of one demodulator and kind that a worker claimed together.
    """
    job = m.Worker.host, m.Worker.pid, m.Curve.demodulator, m.Curve.kind
    age = (now(connection) - m.Task.claimed_at).label("age_seconds")
    query = select(*job, func.count().label("blocks"), age).select_from(m.Task).join(m.Curve)
    query = query.join(m.Worker, m.Worker.id == m.Task.worker_id).where(m.Task.state == m.RUNNING)
    return query.group_by(*job, m.Task.claimed_at).order_by(m.Task.claimed_at, *job)


def study_names(connection: Connection) -> list[str]:
    return sorted(connection.scalars(select(m.StudyPoint.study).distinct()))


def stored_names(store: Store) -> dict[str, list[str]]:
    """Return the sorted names of the stored "demodulators" and "studies"."""
    with store.reading() as connection:
        demodulators = sorted(connection.scalars(select(m.Curve.demodulator).distinct()))
        return {"demodulators": demodulators, "studies": study_names(connection)}


def in_study(connection: Connection, point_id: Any, study: str | None) -> list[ColumnElement[bool]]:
    """Return the conditions under which the column `point_id` is a point of `study`; there are none for None."""
    if study is None:
        return []
    if study not in (names := study_names(connection)):
        raise unknown("study", study, names)
    return [point_id.in_(select(m.StudyPoint.point_id).where(m.StudyPoint.study == study))]


def _task_conditions(
    connection: Connection, study: str | None, demodulators: Sequence[str]
) -> list[ColumnElement[bool]]:
    """Return the conditions that select the tasks of a study and of some demodulators, where these are given."""
    conditions = in_study(connection, m.Task.point_id, study)
    if demodulators:
        picked = of_demodulators(connection, set().union(*picks_of(connection, demodulators)))
        conditions.append(m.Task.curve_id.in_(select(m.Curve.id).where(picked)))
    return conditions


def retry(store: Store, study: str | None, demodulators: Sequence[str]) -> int:
    """Queue the failed tasks of a study and of some demodulators again, and return their number.

    The tasks keep their error, which tells `mimodb run` to check whether their plug-in has been mended since.
    """
    with store.writing() as connection:
        failed = update(m.Task).where(m.Task.state == m.FAILED, *_task_conditions(connection, study, demodulators))
        return connection.execute(failed.values(state=m.READY, attempts=0)).rowcount


def cancel(store: Store, study: str | None, demodulators: Sequence[str], only_failed: bool) -> int:
    """Delete the tasks of a study and of some demodulators, and return their number.

    A running task is cancelled too: its worker no longer holds it, so its result is not stored.
    """
    with store.writing(exclusive=True) as connection:
        conditions = _task_conditions(connection, study, demodulators)
        return drop_tasks(connection, *conditions, *([m.Task.state == m.FAILED] if only_failed else []))


def drop_tasks(connection: Connection, *conditions: ColumnElement[bool]) -> int:
    """Delete the tasks that meet the conditions, and return their number.

    The number of blocks requested of each of their points is lowered to the number that are done.
    """
    points = lock_points(connection, connection.scalars(select(m.Task.point_id).where(*conditions).distinct()))
    dropped = connection.execute(delete(m.Task).where(*conditions)).rowcount
    for ids in chunks(points):
        incomplete = m.Point.id.in_(ids), m.Point.blocks_wanted > m.Point.blocks_done
        connection.execute(update(m.Point).where(*incomplete).values(blocks_wanted=m.Point.blocks_done))
    return dropped
