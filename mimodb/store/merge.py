"""Copying one database into another. Specs have the same keys everywhere, so a shared block is simply skipped."""

from dataclasses import dataclass, replace
from datetime import UTC
from typing import Any

from sqlalchemy import Connection, func, select

from mimodb.experiment.spec import Curve, Point, digest_of
from mimodb.experiment.work import Order, Origin
from mimodb.store import models as m
from mimodb.store.catalog import curves_where, list_assets, origin_id, point_ids
from mimodb.store.connection import Store, chunks, insert_new
from mimodb.store.enqueue import place
from mimodb.store.points import add_tallies, lock_points


@dataclass(frozen=True)
class Merged:
    """Blocks that were copied, that both databases had, and that the source had not finished."""

    copied: int
    shared: int
    queued: int


def merge(target: Store, source: Store) -> Merged:
    with source.reading() as theirs, target.writing(exclusive=True) as ours:
        references = _copy_assets(theirs, ours)
        curves = {id_: _renamed(curve, references) for id_, curve in curves_where(theirs).items()}
        rows = theirs.execute(select(m.Point).order_by(m.Point.id)).all()
        points = {row.id: Point(curves[row.curve_id], row.snr_db) for row in rows}
        ids = point_ids(ours, points.values())
        moved = {id_: ids[point] for id_, point in points.items()}
        members = theirs.execute(select(m.StudyPoint.study, m.StudyPoint.point_id))
        insert_new(ours, m.StudyPoint, ({"study": study, "point_id": moved[id_]} for study, id_ in members))
        copied, shared = _copy_tallies(theirs, ours, moved)
        query = select(m.Task.point_id, func.max(m.Task.cost), func.max(m.Task.priority)).group_by(m.Task.point_id)
        unfinished = {id_: (cost, priority) for id_, cost, priority in theirs.execute(query)}
        orders = [_order(row, points, *unfinished.get(row.id, (1.0, 0))) for row in rows]
        return Merged(copied, shared, place(ours, orders, ids).blocks)


def _order(row: Any, points: dict[int, Point], cost: float, priority: int) -> Order:
    calibration, asked = points.get(row.calibration_id), (row.rates, row.epsilons)
    return Order(points[row.id], row.blocks_wanted, cost, priority, row.frame_errors_wanted, calibration, *asked)


def _copy_assets(theirs: Connection, ours: Connection) -> dict[str | None, str]:
    """Returns the target's reference for each digest; the same data may have another name there."""
    known = {asset.digest for asset in list_assets(ours)}
    for asset in list_assets(theirs):
        if asset.digest not in known:
            row = theirs.execute(select(m.Asset).where(m.Asset.digest == asset.digest)).mappings().one()
            insert_new(ours, m.Asset, [dict(row)])
    return {asset.digest: asset.reference for asset in list_assets(ours)}


def _renamed(curve: Curve, references: dict[str | None, str]) -> Curve:
    def local(text: str) -> str:
        return references.get(digest_of(text), text)

    link = replace(curve.link, modulation=local(curve.link.modulation), channel=local(curve.link.channel))
    return replace(curve, link=link, code=local(curve.code))


def _copy_tallies(theirs: Connection, ours: Connection, moved: dict[int, int]) -> tuple[int, int]:
    origins = {
        row.id: origin_id(ours, Origin(row.host, row.cpu, row.mimodb_version))
        for row in theirs.execute(select(m.Origin))
    }
    locked, copied, shared = lock_points(ours, moved.values()), 0, 0
    for ids in chunks(moved, 200):
        query = select(m.Tally.point_id, m.Tally.block).where(m.Tally.point_id.in_([moved[id_] for id_ in ids]))
        present = {(point_id, block) for point_id, block in ours.execute(query)}
        tallies = theirs.execute(select(m.Tally).where(m.Tally.point_id.in_(ids)).execution_options(yield_per=500))
        for page in tallies.mappings().partitions():
            rows = [
                {
                    **row,
                    "point_id": moved[row["point_id"]],
                    "origin_id": origins[row["origin_id"]],
                    "computed_at": _in_utc(row["computed_at"]),
                }
                for row in page
                if (moved[row["point_id"]], row["block"]) not in present
            ]
            add_tallies(ours, locked, rows)
            copied, shared = copied + len(rows), shared + len(page) - len(rows)
    return copied, shared


def _in_utc(moment: Any) -> Any:
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
