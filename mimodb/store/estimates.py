"""Keeping the tables of estimates in step with the raw results. They are a cache, which any worker can rebuild.

A point is one experiment at one SNR. It is simulated in blocks of samples, and a block's raw result is its tally. The
point's estimates, such as its capacity, are computed from all its tallies. Its `revision` rises with every new tally or
other change, and it is stale while its estimates stem from an earlier revision.
"""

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
_PAGE = 200  # the tallies that `stream_tallies` reads in one transaction


def stale_points(store: Store, kinds: Collection[str], only_due: bool = False) -> list[int]:
    """Return the ids of the points of these kinds of experiment whose estimates are older than their tallies.

    With `only_due`, a point with unfinished blocks is returned only when its revision has grown fourfold since its last
    estimates, which keeps the total work linear in the number of blocks.
    """
    due = (m.Point.revision >= 4 * m.Point.estimated_revision) | ~exists().where(m.Task.point_id == m.Point.id)
    with store.reading() as connection:
        query = select(m.Point.id).join(m.Curve).where(_STALE, m.Curve.kind.in_(kinds)).order_by(m.Point.id)
        return list(connection.scalars(query.where(due) if only_due else query))


def stale_details(store: Store, ids: Collection[int]) -> list[StalePoint]:
    """Return what is needed to compute the estimates of those of the points `ids` that are still stale."""
    with store.reading() as connection:
        rows = connection.execute(select(m.Point).where(among(connection, m.Point.id, ids), _STALE)).all()
        curves = curves_where(connection, among(connection, m.Curve.id, {row.curve_id for row in rows}))
        assets = {asset.digest: asset for asset in list_assets(connection)}
        return [
            StalePoint(
                point_id=row.id,
                point=Point(curves[row.curve_id], row.snr_db),
                revision=row.revision,
                blocks=row.blocks_done,
                last_block=last_block(connection, row),
                rates=row.rates,
                epsilons=row.epsilons,
                assets={digest: assets[digest] for digest in curves[row.curve_id].digests},
            )
            for row in rows
        ]


def tallies_of(store: Store, points: Sequence[StalePoint]) -> list[list[bytes]]:
    """Return the tallies of each point, in block order and up to its `last_block`, the last that counts."""
    query = select(m.Tally.point_id, m.Tally.block, m.Tally.data).order_by(m.Tally.point_id, m.Tally.block)
    rows_by_point = defaultdict(list)
    with store.reading() as connection:
        for row in connection.execute(query.where(among(connection, m.Tally.point_id, [p.point_id for p in points]))):
            rows_by_point[row.point_id].append(row)
    return [[row.data for row in rows_by_point[point.point_id] if row.block <= point.last_block] for point in points]


def stream_tallies(store: Store, point_id: int, last: int) -> Iterator[bytes]:
    """Yield a point's tallies in block order up to the block `last`, without holding all of them in memory."""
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
    """Replace the stored estimates of some points.

    Estimates are dropped if their point has been deleted, or if the stored ones are of the same or a later revision.
    """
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
