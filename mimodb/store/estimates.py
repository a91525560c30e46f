"""Keeping the estimate tables in step with the tallies. They are a cache: any worker can rebuild them."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from sqlalchemy import delete, exists, insert, select

from mimodb.spec.curves import Point
from mimodb.spec.records import Estimates, StalePoint
from mimodb.store import models as m
from mimodb.store.catalog import curves_where, list_assets
from mimodb.store.connection import Store
from mimodb.store.points import last_block, lock_points, update_points
from mimodb.store.statements import among

_STALE = m.Point.revision > m.Point.estimated_revision
_PAGE = 200


def stale_points(store: Store, kinds: Collection[str], only_due: bool = False) -> list[int]:
    """A point that is still running is due each time its blocks grow fourfold, which keeps the total work linear."""
    due = (m.Point.revision >= 4 * m.Point.estimated_revision) | ~exists().where(m.Task.point_id == m.Point.id)
    with store.reading() as connection:
        query = select(m.Point.id).join(m.Curve).where(_STALE, m.Curve.kind.in_(kinds)).order_by(m.Point.id)
        return list(connection.scalars(query.where(due) if only_due else query))


def stale_details(store: Store, ids: Collection[int]) -> list[StalePoint]:
    with store.reading() as connection:
        rows = connection.execute(select(m.Point).where(among(connection, m.Point.id, ids), _STALE)).all()
        curves = curves_where(connection, among(connection, m.Curve.id, {row.curve_id for row in rows}))
        assets = {asset.digest: asset for asset in list_assets(connection)}
        return [
            StalePoint(
                row.id,
                Point(curves[row.curve_id], row.snr_db),
                row.revision,
                row.blocks_done,
                last_block(connection, row),
                row.rates,
                row.epsilons,
                {digest: assets[digest] for digest in curves[row.curve_id].digests},
            )
            for row in rows
        ]


def tallies_of(store: Store, points: Sequence[StalePoint]) -> list[list[bytes]]:
    """Each point's tallies, in block order."""
    query = select(m.Tally.point_id, m.Tally.block, m.Tally.data).order_by(m.Tally.point_id, m.Tally.block)
    found = defaultdict(list)
    with store.reading() as connection:
        for point_id, block, data in connection.execute(
            query.where(among(connection, m.Tally.point_id, [p.point_id for p in points]))
        ):
            found[point_id].append((block, data))
    return [[data for block, data in found[point.point_id] if block <= point.last_block] for point in points]


def stream_tallies(store: Store, point_id: int, last: int) -> Iterator[bytes]:
    """The same for a point too large to hold in memory."""
    query = select(m.Tally.block, m.Tally.data).where(m.Tally.point_id == point_id, m.Tally.block <= last)
    after = -1
    while True:
        with store.reading() as connection:
            page = connection.execute(query.where(m.Tally.block > after).order_by(m.Tally.block).limit(_PAGE)).all()
        yield from (row.data for row in page)
        if len(page) < _PAGE:
            return
        after = page[-1].block


def save(store: Store, results: Sequence[tuple[StalePoint, Estimates]]) -> None:
    """Estimates of an older revision than the stored ones are dropped, and so are those of deleted points."""
    with store.writing() as connection:
        points = lock_points(connection, (point.point_id for point, _ in results))
        newer = [
            (point, rows)
            for point, rows in results
            if point.point_id in points and point.revision > points[point.point_id].estimated_revision
        ]
        for name in {name for _, tables in newer for name in tables}:
            table = m.Base.metadata.tables[name]
            connection.execute(
                delete(table).where(among(connection, table.c.point_id, [point.point_id for point, _ in newer]))
            )
            empty = dict.fromkeys(table.c.keys())
            rows = [
                empty | row | {"point_id": point.point_id} for point, tables in newer for row in tables.get(name, [])
            ]
            if rows:
                connection.execute(insert(table), rows)
        update_points(connection, {point.point_id: {"estimated_revision": point.revision} for point, _ in newer})
