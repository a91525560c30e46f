"""The progress of points, for the commands that simulate round by round until their answer is precise.

A point is a curve (one experiment with one demodulator on one link) at one SNR. Its samples are simulated in numbered
batches called blocks, and a task is a block that is still in the queue. Those commands recognise their own tasks by the
priority that they give them.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Integer, bindparam, case, delete, func, select, update

from mimodb.spec.curves import Curve, Point
from mimodb.store import models as m
from mimodb.store.catalog import curves_like
from mimodb.store.connection import Store
from mimodb.store.points import lock_points
from mimodb.store.statements import among


class PointProgress(NamedTuple):
    """How many blocks of a point are requested and done, and the state of its tasks at one priority."""

    point_id: int
    blocks_wanted: int
    blocks_done: int
    last_queued: int | None  # the highest block number among those tasks, or None if there are none
    error: str | None  # the error of one of those tasks, if any has failed


def progress_of_points(store: Store, like: Collection[Curve], priority: int) -> dict[Point, PointProgress]:
    """Return the progress of the points whose curves share link, demodulator and version with one of `like`.

    Only the tasks with this `priority` are considered.
    """
    of_point = m.Task.point_id == m.Point.id, m.Task.priority == priority
    last_queued = select(func.max(m.Task.block)).where(*of_point).scalar_subquery().label("last_queued")
    error = select(func.max(m.Task.error)).where(*of_point).scalar_subquery().label("error")
    query = select(
        m.Point.curve_id, m.Point.snr_db, m.Point.id, m.Point.blocks_wanted, m.Point.blocks_done, last_queued, error
    )
    with store.reading() as connection:
        curves = curves_like(connection, like)
        rows = connection.execute(query.where(among(connection, m.Point.curve_id, curves)).order_by(m.Point.id))
        return {
            Point(curves[row.curve_id], row.snr_db): PointProgress(
                point_id=row.id,
                blocks_wanted=row.blocks_wanted,
                blocks_done=row.blocks_done,
                last_queued=row.last_queued,
                error=row.error,
            )
            for row in rows
        }


def withdraw(store: Store, budgets: Mapping[int, int]) -> None:
    """Lower the numbers of blocks requested of points, and delete their tasks beyond those. Finished blocks stay.

    `budgets` maps a point's id to its new number of blocks.
    """
    if rows := [{"point": point_id, "blocks": blocks} for point_id, blocks in budgets.items()]:
        point = bindparam("point", type_=Integer)
        blocks = bindparam("blocks", type_=Integer)
        kept = case((m.Point.blocks_done > blocks, m.Point.blocks_done), else_=blocks)
        with store.writing(exclusive=True) as connection:
            lock_points(connection, budgets)
            connection.execute(delete(m.Task).where(m.Task.point_id == point, m.Task.block >= blocks), rows)
            connection.execute(update(m.Point).where(m.Point.id == point).values(blocks_wanted=kept), rows)
