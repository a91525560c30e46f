"""Converting links, curves, points and stored files to rows of the database, and back.

A link is everything between the code bits and the demodulator. A curve is one kind of experiment with one demodulator
on one link, and a point is a curve at one SNR. Each has a `key`, which is a hash of its fields, and an `id`, which is
its row's number in this database. An asset is a stored channel file, constellation or code, and its digest is the hash
of its contents.
"""

from collections.abc import Collection, Iterable
from dataclasses import asdict
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, func, inspect, select

from mimodb.chain.link import LINK_FIELDS, Link
from mimodb.spec.curves import CURVE_FIELDS, Curve, Point
from mimodb.spec.records import Asset, Origin
from mimodb.store import models as m
from mimodb.store.connection import Store
from mimodb.store.failures import Unavailable
from mimodb.store.statements import among, chunks, insert_new

LINK_COLUMNS = [getattr(m.Link, name) for name in LINK_FIELDS]
CURVE_COLUMNS = [getattr(m.Curve, name) for name in CURVE_FIELDS]


class BudgetedPoint(NamedTuple):
    """A stored point, and its budget: the number of blocks (batches of samples) that have been requested of it."""

    point: Point
    blocks: int


def _ids(connection: Connection, model: Any, rows: dict[Any, dict[str, Any]]) -> dict[Any, int]:
    """Return the id of every link, curve or point in `rows`, which maps it to its columns. Insert the new ones."""
    # SQLite gives a new row the highest id plus one. After a deletion, that could be a deleted row's id, which running
    # workers still take for the old row. So the first new row gets an id above `retired_id`, the highest that was in
    # use at any deletion. The loop tries row after row, because inserting one that is already stored does nothing.
    retired_id = connection.scalar(select(m.UsedId.highest).where(m.UsedId.table_name == model.__tablename__)) or 0
    for spec, row in rows.items() if retired_id else ():
        if retired_id <= (connection.scalar(select(func.max(model.id))) or 0):
            break
        insert_new(connection, model, [{"id": retired_id + 1, "key": spec.key, **row}])  # Later ids follow it.
    insert_new(connection, model, ({"key": spec.key, **row} for spec, row in rows.items()))
    ids_by_key: dict[str, int] = {}
    for keys in chunks(spec.key for spec in rows):
        ids_by_key |= dict(connection.execute(select(model.key, model.id).where(model.key.in_(keys))).all())
    return {spec: ids_by_key[spec.key] for spec in rows}


def link_ids(connection: Connection, links: Iterable[Link]) -> dict[Link, int]:
    """Return the id of every link, and insert those that are new."""
    return _ids(connection, m.Link, {link: asdict(link) for link in dict.fromkeys(links)})


def point_ids(connection: Connection, points: Collection[Point]) -> dict[Point, int]:
    """Return the id of every point, and insert those that are new, with their curves and links."""
    curves = dict.fromkeys(point.curve for point in points)
    links = link_ids(connection, (curve.link for curve in curves))
    rows = {c: {"link_id": links[c.link]} | {name: getattr(c, name) for name in CURVE_FIELDS} for c in curves}
    curve_ids = _ids(connection, m.Curve, rows)
    return _ids(connection, m.Point, {p: {"curve_id": curve_ids[p.curve], "snr_db": p.snr_db} for p in points})


def stored_columns(connection: Connection, columns: Iterable[Any]) -> list[Any]:
    """Return those of the given columns of `links` and `curves` that the database has. Its schema may be older."""
    inspector = inspect(connection)
    present = {(table, column["name"]) for table in ("links", "curves") for column in inspector.get_columns(table)}
    return [column for column in columns if (column.table.name, column.name) in present]


def curves_where(
    connection: Connection, *conditions: ColumnElement[bool], any_schema: bool = False
) -> dict[int, Curve]:
    """Return the curves that meet the conditions, by id. With `any_schema`, missing columns count as their defaults."""
    columns = [*CURVE_COLUMNS, *LINK_COLUMNS]
    query = select(m.Curve.id, *(stored_columns(connection, columns) if any_schema else columns)).select_from(m.Curve)
    return {row["id"]: Curve.of(row) for row in connection.execute(query.join(m.Link).where(*conditions)).mappings()}


def curves_like(connection: Connection, examples: Collection[Curve]) -> dict[int, Curve]:
    """Return by id the stored curves that have the link, demodulator and demodulator version of any of `examples`.

    Their kind, seed and other settings may differ.
    """
    links = {curve.link.key for curve in examples}
    names = {curve.demodulator for curve in examples}
    candidates = curves_where(
        connection, among(connection, m.Link.key, links), among(connection, m.Curve.demodulator, names)
    )
    receivers = {(curve.link, curve.demodulator, curve.demodulator_version) for curve in examples}
    return {id_: c for id_, c in candidates.items() if (c.link, c.demodulator, c.demodulator_version) in receivers}


def outage_points(store: Store) -> list[BudgetedPoint]:
    """Return all stored outage points with their budgets, the oldest first."""
    with store.reading() as connection:
        curves = curves_where(connection, m.Curve.kind == "outage")
        query = select(m.Point.curve_id, m.Point.snr_db, m.Point.blocks_wanted).join(m.Curve).order_by(m.Point.id)
        rows = connection.execute(query.where(m.Curve.kind == "outage"))
        return [BudgetedPoint(Point(curves[row.curve_id], row.snr_db), row.blocks_wanted) for row in rows]


def add_assets(connection: Connection, assets: Iterable[Asset]) -> None:
    """Store those of the assets that the database lacks."""
    stored_digests = set(connection.scalars(select(m.Asset.digest)))
    for asset in assets:
        if asset.digest not in stored_digests:
            insert_new(connection, m.Asset, [{"digest": asset.digest, **vars(asset)}])


def list_assets(connection: Connection) -> list[Asset]:
    """Return all stored assets, without their data."""
    query = select(m.Asset.reference, m.Asset.length, m.Asset.dimension)
    return [Asset(**row) for row in connection.execute(query).mappings()]


def stored_assets(store: Store) -> list[Asset]:
    """Return all stored assets without their data, reading them in a new transaction."""
    with store.reading() as connection:
        return list_assets(connection)


def asset_data(store: Store, digest: str) -> bytes:
    """Return the contents of the asset with this digest. Raise `Unavailable` if it has been deleted."""
    with store.reading() as connection:
        data = connection.scalar(select(m.Asset.data).where(m.Asset.digest == digest))
    if data is None:
        raise Unavailable(f"the stored file {digest} has just been deleted")
    return data


def origin_id(connection: Connection, origin: Origin) -> int:
    """Return the id of an origin, which is a machine and a release that compute results. Insert it if it is new."""
    query = select(m.Origin.id).filter_by(**vars(origin))
    if (stored_id := connection.scalar(query)) is not None:
        return stored_id
    insert_new(connection, m.Origin, [vars(origin)])
    return connection.execute(query).scalar_one()
