"""How far the points of some curves have got, for a caller that orders them round by round."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from sqlalchemy import Integer, bindparam, case, delete, func, select, update

from mimodb.spec.curves import Curve, Point
from mimodb.store import models as m
from mimodb.store.catalog import curves_like
from mimodb.store.connection import Store
from mimodb.store.points import lock_points
from mimodb.store.statements import among


class Standing(NamedTuple):
    point_id: int
    blocks_wanted: int
    blocks_done: int
    last_queued: int | None  # of its unfinished blocks at the priority asked about
    error: str | None


def standings(store: Store, like: Collection[Curve], priority: int) -> dict[Point, Standing]:
    of_point = m.Task.point_id == m.Point.id, m.Task.priority == priority
    tasks = [select(func.max(column)).where(*of_point).scalar_subquery() for column in (m.Task.block, m.Task.error)]
    query = select(m.Point.curve_id, m.Point.snr_db, m.Point.id, m.Point.blocks_wanted, m.Point.blocks_done, *tasks)
    with store.reading() as connection:
        curves = curves_like(connection, like)
        rows = connection.execute(query.where(among(connection, m.Point.curve_id, curves)).order_by(m.Point.id))
        return {Point(curves[curve_id], snr_db): Standing(*rest) for curve_id, snr_db, *rest in rows}


def withdraw(store: Store, budgets: Mapping[int, int]) -> None:
    """Lower points' budgets to these blocks again, and drop their tasks beyond. What is done stays."""
    if rows := [{"point": point_id, "blocks": blocks} for point_id, blocks in budgets.items()]:
        point, blocks = bindparam("point", type_=Integer), bindparam("blocks", type_=Integer)
        kept = case((m.Point.blocks_done > blocks, m.Point.blocks_done), else_=blocks)
        with store.writing(exclusive=True) as connection:
            lock_points(connection, budgets)
            connection.execute(delete(m.Task).where(m.Task.point_id == point, m.Task.block >= blocks), rows)
            connection.execute(update(m.Point).where(m.Point.id == point).values(blocks_wanted=kept), rows)
