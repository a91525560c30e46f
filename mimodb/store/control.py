"""Looking at the queue and steering it: status, retry and cancel."""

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
    """One row of totals, counted in blocks, and a row for each live worker, running job and cause of failure."""
    with store.reading() as connection:
        tasks = connection.execute(
            select(m.Task.state, func.count(), func.sum(m.LIKELY_COST)).group_by(m.Task.state)
        ).all()
        counts = {state: count for state, count, _ in tasks}
        points, done = connection.execute(select(func.count(), func.coalesce(func.sum(m.Point.blocks_done), 0))).one()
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
    speed = sum(worker.pop("cost_per_second") for worker in workers)
    left = sum(cost for state, _, cost in tasks if state != m.FAILED)
    totals = {
        "points": points,
        "done": done,
        "queued": counts.get(m.READY, 0) + counts.get(m.WAITING, 0),
        "running": counts.get(m.RUNNING, 0),
        "failed": counts.get(m.FAILED, 0),
        "workers": sum(worker["processes"] for worker in workers),
        "blocks_per_second": sum(worker["blocks_per_second"] for worker in workers),
        "seconds_left": round(left / speed) if speed else None,
        "cpu_seconds": left,
    }
    return {"totals": [totals], "workers": workers, "failures": failures, "jobs": jobs}


def _jobs(connection: Connection) -> Executable:
    """The blocks that were claimed together, by demodulator; the oldest first."""
    job = m.Worker.host, m.Worker.pid, m.Curve.demodulator, m.Curve.kind
    age = (now(connection) - m.Task.claimed_at).label("age_seconds")
    query = select(*job, func.count().label("blocks"), age).select_from(m.Task).join(m.Curve)
    query = query.join(m.Worker, m.Worker.id == m.Task.worker_id).where(m.Task.state == m.RUNNING)
    return query.group_by(*job, m.Task.claimed_at).order_by(m.Task.claimed_at, *job)


def study_names(connection: Connection) -> list[str]:
    return sorted(connection.scalars(select(m.StudyPoint.study).distinct()))


def stored_names(store: Store) -> dict[str, list[str]]:
    with store.reading() as connection:
        demodulators = sorted(connection.scalars(select(m.Curve.demodulator).distinct()))
        return {"demodulators": demodulators, "studies": study_names(connection)}


def in_study(connection: Connection, point_id: Any, study: str | None) -> list[ColumnElement[bool]]:
    if study is None:
        return []
    if study not in (names := study_names(connection)):
        raise unknown("study", study, names)
    return [point_id.in_(select(m.StudyPoint.point_id).where(m.StudyPoint.study == study))]


def _chosen(connection: Connection, study: str | None, demodulators: Sequence[str]) -> list[ColumnElement[bool]]:
    conditions = in_study(connection, m.Task.point_id, study)
    if demodulators:
        picked = of_demodulators(connection, set().union(*picks_of(connection, demodulators)))
        conditions.append(m.Task.curve_id.in_(select(m.Curve.id).where(picked)))
    return conditions


def retry(store: Store, study: str | None, demodulators: Sequence[str]) -> int:
    """The tasks keep their error, which tells a run with a mended plug-in that it may take them over."""
    with store.writing() as connection:
        failed = update(m.Task).where(m.Task.state == m.FAILED, *_chosen(connection, study, demodulators))
        return connection.execute(failed.values(state=m.READY, attempts=0)).rowcount


def cancel(store: Store, study: str | None, demodulators: Sequence[str], only_failed: bool) -> int:
    """A running task is cancelled too: its worker no longer holds it, so its result is not stored."""
    with store.writing(exclusive=True) as connection:
        chosen = _chosen(connection, study, demodulators)
        return drop_tasks(connection, *chosen, *([m.Task.state == m.FAILED] if only_failed else []))


def drop_tasks(connection: Connection, *chosen: ColumnElement[bool]) -> int:
    points = lock_points(connection, connection.scalars(select(m.Task.point_id).where(*chosen).distinct()))
    dropped = connection.execute(delete(m.Task).where(*chosen)).rowcount
    for ids in chunks(points):
        overstated = m.Point.id.in_(ids), m.Point.blocks_wanted > m.Point.blocks_done
        connection.execute(update(m.Point).where(*overstated).values(blocks_wanted=m.Point.blocks_done))
    return dropped
