"""One worker's dealings with the queue: claim, commit, fail and hand back, under a lease."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, case, delete, exists, func, select, update

from mimodb.spec.curves import Curve, Point
from mimodb.spec.records import Block, Origin, Probe, Task
from mimodb.store import models as m
from mimodb.store.catalog import curves_where, origin_id
from mimodb.store.connection import Store
from mimodb.store.points import add_tallies, lock_points
from mimodb.store.statements import among, now, storable, upsert
from mimodb.store.versions import probes_where

MAX_ATTEMPTS = 3
MAX_LAPSES = 10  # a lost lease is seldom the task's fault, so it takes more of them to set one aside
_BATCH_SECONDS, _BATCH_TASKS = 1.5, 250


@dataclass
class Presence:
    """A worker's row, but for its lease."""

    id: str
    host: str
    process_space: str
    pid: int
    processes: int = 0
    blocks_per_second: float = 0.0
    cost_per_second: float = 0.0


@dataclass(frozen=True)
class Scope:
    """A part of the queue: the tasks that some points have at one priority."""

    point_ids: Collection[int]
    priority: int


class Queue:
    def __init__(self, store: Store, presence: Presence, lease: float, scope: Scope | None = None) -> None:
        self.store, self.presence, self.lease, self.scope = store, presence, lease, scope
        self.skipped: set[int] = set()  # curves that this worker cannot compute
        self._curves: dict[int, Curve] = {}
        self._held = m.Task.state == m.RUNNING, m.Task.worker_id == presence.id

    def claim(self, can_compute: Callable[[Curve], bool]) -> list[Task]:
        """The next tasks in line, a second or so of work."""
        with self.store.writing() as connection:
            while rows := self._next_in_line(connection):
                if unseen := {row.curve_id for row in rows} - self._curves.keys():
                    curves = curves_where(connection, m.Curve.id.in_(unseen))
                    self.skipped |= {id_ for id_, curve in curves.items() if not can_compute(curve)}
                    self._curves |= curves
                if batch := self._batch([row for row in rows if row.curve_id not in self.skipped]):
                    self._renew(connection)
                    taken = update(m.Task).where(among(connection, m.Task.id, (row.id for row in batch)))
                    lease_start = select(m.Worker.lease_until - self.lease).where(m.Worker.id == self.presence.id)
                    claimed_at = lease_start.scalar_subquery()  # one time for the batch, by which `status` knows a job
                    connection.execute(taken.values(state=m.RUNNING, worker_id=self.presence.id, claimed_at=claimed_at))
                    return self._tasks(connection, batch)
        return []

    def _batch(self, rows: list[Any]) -> list[Any]:
        """A task that has failed before comes alone, and so does a plug-in's, which might never return."""
        if not rows or rows[0].attempts or self._curves[rows[0].curve_id].has_plugin:
            return rows[:1]
        batch, cost = rows[:1], rows[0].cost
        for row in rows[1:]:
            if not self._curves[row.curve_id].has_plugin:
                cost += row.cost
                if cost > _BATCH_SECONDS or row.attempts:
                    break
                batch.append(row)
        return batch

    def _for_me(self, connection: Connection) -> Iterator[Any]:
        yield ~among(connection, m.Task.curve_id, self.skipped)
        if self.scope:
            yield from (
                m.Task.priority == self.scope.priority,
                among(connection, m.Task.point_id, self.scope.point_ids),
            )

    def _next_in_line(self, connection: Connection) -> Sequence[Any]:
        query = (
            select(m.Task.id, m.Task.point_id, m.Task.curve_id, m.Task.block, m.Task.cost, m.Task.attempts)
            .where(m.Task.state == m.READY, *self._for_me(connection))
            .order_by(m.Task.priority.desc(), m.Task.attempts, m.Task.id)
            .limit(_BATCH_TASKS)
            .with_for_update(skip_locked=True)
        )
        return connection.execute(query).all()

    def _tasks(self, connection: Connection, batch: list[Any]) -> list[Task]:
        query = select(m.Point.id, m.Point.snr_db, m.Point.calibration_id, m.Point.calibration_blocks)
        points = {}
        for id_, snr_db, source, blocks in connection.execute(
            query.where(among(connection, m.Point.id, {row.point_id for row in batch}))
        ).all():
            tallies: Sequence[bytes] = ()
            if source:
                correction_source = select(m.Tally.data).where(m.Tally.point_id == source, m.Tally.block < blocks)
                tallies = connection.scalars(correction_source.order_by(m.Tally.block)).all()
            points[id_] = snr_db, tuple(tallies)
        tasks, probes = [], self._probes(connection, {row.curve_id for row in batch})
        for id_, point_id, curve_id, block, cost, _ in batch:
            snr_db, tallies = points[point_id]
            probe = min(probes.get(curve_id, []), key=lambda probe: abs(probe.snr_db - snr_db), default=None)
            point = Point(self._curves[curve_id], snr_db)
            tasks.append(Task(id_, point_id, point, block, cost, tallies, probe, curve_id))
        return tasks

    def _probes(self, connection: Connection, curve_ids: set[int]) -> dict[int, list[Probe]]:
        curves = {id_: self._curves[id_] for id_ in curve_ids if self._curves[id_].has_plugin}
        return {
            id_: probes_where(
                connection,
                m.Probe.demodulator == curve.demodulator,
                m.Probe.version == curve.demodulator_version,
                m.Link.key == curve.link.key,
            )
            for id_, curve in curves.items()
        }

    def commit(self, finished: Sequence[tuple[Task, Block]], origin: Origin) -> tuple[int, list[int]]:
        """Store the blocks whose tasks this worker still holds. Returns their number and the completed points."""
        with self.store.writing() as connection:
            locked = lock_points(connection, (task.point_id for task, _ in finished))
            query = select(m.Task.id).where(
                among(connection, m.Task.id, (task.id for task, _ in finished)), *self._held
            )
            held, source = set(connection.scalars(query.with_for_update())), origin_id(connection, origin)
            rows = [
                {"point_id": task.point_id, "block": task.block, "origin_id": source, **vars(block)}
                for task, block in finished
                if task.id in held
            ]
            add_tallies(connection, locked, rows)
            complete = select(m.Point.id).where(
                among(connection, m.Point.id, locked), ~exists().where(m.Task.point_id == m.Point.id)
            )
            return len(rows), list(connection.scalars(complete))

    def fail(self, tasks: Sequence[Task], error: str) -> int:
        """Send tasks to the back of the line or, after too many tries, set them aside. Returns how many were."""
        with self.store.writing() as connection:
            held = select(m.Task.id).where(m.Task.id.in_([task.id for task in tasks]), *self._held)
            task_ids = connection.scalars(held.with_for_update()).all()
            return _count_attempt(connection, task_ids, MAX_ATTEMPTS, storable(connection, error))

    def decline(self, tasks: Sequence[Task]) -> None:
        """Leave these tasks, and all others of their curves, to other workers."""
        self.skipped |= {task.curve_id for task in tasks}
        with self.store.writing() as connection:
            chosen = update(m.Task).where(m.Task.id.in_([task.id for task in tasks]), *self._held)
            connection.execute(chosen.values(state=m.READY, worker_id=None))

    def hand_back(self, keep: Collection[int] = (), leave: bool = False) -> None:
        """Free this worker's tasks but for those with the ids in `keep`."""
        with self.store.writing() as connection:
            freed = update(m.Task).where(*self._held, ~among(connection, m.Task.id, keep))
            connection.execute(freed.values(state=m.READY, worker_id=None))
            if leave:
                connection.execute(delete(m.Worker).where(m.Worker.id == self.presence.id))

    def heartbeat(self, is_alive: Callable[[int], bool]) -> int:
        """Renew the lease, and free the tasks of dead workers and those whose calibration is done.

        Returns how many tasks were set aside.
        """
        self.store.end_stalled_writers()
        with self.store.writing() as connection:
            self._renew(connection)
            neighbours = select(m.Worker.id, m.Worker.pid).where(m.Worker.process_space == self.presence.process_space)
            dead = [id_ for id_, pid in connection.execute(neighbours) if not is_alive(pid)]
            gone = select(m.Worker.id).where((m.Worker.lease_until < now(connection)) | m.Worker.id.in_(dead))
            connection.execute(delete(m.Worker).where(m.Worker.id.in_(gone.with_for_update(skip_locked=True))))
            orphaned = select(m.Task.id).where(m.Task.state == m.RUNNING, m.Task.worker_id.not_in(select(m.Worker.id)))
            orphans = connection.scalars(orphaned.with_for_update(skip_locked=True)).all()
            set_aside = _count_attempt(connection, orphans, MAX_LAPSES, "its worker vanished or lost its lease")
            connection.execute(update(m.Task).where(*_calibrated()).values(state=m.READY))
            return set_aside

    def held(self) -> set[int]:
        with self.store.reading() as connection:
            return set(connection.scalars(select(m.Task.id).where(*self._held)))

    def _renew(self, connection: Connection) -> None:
        row = vars(self.presence) | {"lease_until": now(connection) + self.lease}
        renewal = upsert(connection, m.Worker).values(row).on_conflict_do_update(index_elements=["id"], set_=row)
        connection.execute(renewal)

    def remaining_cost(self) -> float:
        with self.store.reading() as connection:
            query = select(func.sum(m.LIKELY_COST)).where(m.Task.state != m.FAILED, *self._for_me(connection))
            return connection.scalar(query) or 0.0

    def is_drained(self) -> bool:
        """Whether nothing is left that this worker could claim, now or if another worker died."""
        with self.store.reading() as connection:
            open_tasks = m.Task.state.in_([m.READY, m.RUNNING]), *self._for_me(connection)
            return not connection.scalar(select(exists().where(*open_tasks) | exists().where(*_calibrated())))


def _count_attempt(connection: Connection, task_ids: Sequence[int], limit: int, error: str) -> int:
    """Free these tasks after a failed attempt. Set those aside that reach `limit` attempts, and return their number."""
    if not task_ids:
        return 0
    chosen = among(connection, m.Task.id, task_ids)
    state = case((m.Task.attempts + 1 >= limit, m.FAILED), else_=m.READY)
    freed = update(m.Task).where(chosen).values(state=state, attempts=m.Task.attempts + 1, worker_id=None, error=error)
    connection.execute(freed)
    return connection.execute(select(func.count()).where(chosen, m.Task.state == m.FAILED)).scalar_one()


def _calibrated() -> tuple[Any, ...]:
    """The conditions for a waiting task whose correction histogram is complete."""
    stored = select(func.count()).where(
        m.Tally.point_id == m.Point.calibration_id, m.Tally.block < m.Point.calibration_blocks
    )
    waiting = select(m.Task.point_id).where(m.Task.state == m.WAITING).correlate(None)
    points = select(m.Point.id).where(m.Point.id.in_(waiting), stored.scalar_subquery() == m.Point.calibration_blocks)
    return m.Task.state == m.WAITING, m.Task.point_id.in_(points)
