"""Specs and assets as rows, and back."""

from collections.abc import Collection, Iterable
from dataclasses import asdict
from typing import Any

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


def _ids(connection: Connection, model: Any, rows: dict[Any, dict[str, Any]]) -> dict[Any, int]:
    """The id of each spec's row, which is inserted if it is new."""
    used = connection.scalar(select(m.UsedId.highest).where(m.UsedId.table_name == model.__tablename__)) or 0
    for spec, row in rows.items() if used else ():
        if used <= (connection.scalar(select(func.max(model.id))) or 0):
            break
        insert_new(connection, model, [{"id": used + 1, "key": spec.key, **row}])  # the others will follow it
    insert_new(connection, model, ({"key": spec.key, **row} for spec, row in rows.items()))
    found: dict[str, int] = {}
    for keys in chunks(spec.key for spec in rows):
        found |= dict(connection.execute(select(model.key, model.id).where(model.key.in_(keys))).all())
    return {spec: found[spec.key] for spec in rows}


def link_ids(connection: Connection, links: Iterable[Link]) -> dict[Link, int]:
    return _ids(connection, m.Link, {link: asdict(link) for link in dict.fromkeys(links)})


def point_ids(connection: Connection, points: Collection[Point]) -> dict[Point, int]:
    curves = dict.fromkeys(point.curve for point in points)
    links = link_ids(connection, (curve.link for curve in curves))
    rows = {c: {"link_id": links[c.link]} | {name: getattr(c, name) for name in CURVE_FIELDS} for c in curves}
    curve_ids = _ids(connection, m.Curve, rows)
    return _ids(connection, m.Point, {p: {"curve_id": curve_ids[p.curve], "snr_db": p.snr_db} for p in points})


def stored_columns(connection: Connection, columns: Iterable[Any]) -> list[Any]:
    """Return those of some columns of links and curves that this database has, which may be of an older schema."""
    inspector = inspect(connection)
    present = {(table, column["name"]) for table in ("links", "curves") for column in inspector.get_columns(table)}
    return [column for column in columns if (column.table.name, column.name) in present]


def curves_where(connection: Connection, *conditions: ColumnElement[bool], any_age: bool = False) -> dict[int, Curve]:
    """Return the curves that meet the conditions, by id. With `any_age`, missing columns count as their defaults."""
    columns = [*CURVE_COLUMNS, *LINK_COLUMNS]
    query = select(m.Curve.id, *(stored_columns(connection, columns) if any_age else columns)).select_from(m.Curve)
    return {row["id"]: Curve.of(row) for row in connection.execute(query.join(m.Link).where(*conditions)).mappings()}


def curves_like(connection: Connection, wanted: Collection[Curve]) -> dict[int, Curve]:
    """Those with the link, demodulator and version of one of these, of whatever kind, seed and settings."""
    links, names = {curve.link.key for curve in wanted}, {curve.demodulator for curve in wanted}
    found = curves_where(
        connection, among(connection, m.Link.key, links), among(connection, m.Curve.demodulator, names)
    )
    subjects = {(curve.link, curve.demodulator, curve.demodulator_version) for curve in wanted}
    return {id_: c for id_, c in found.items() if (c.link, c.demodulator, c.demodulator_version) in subjects}


def outage_points(store: Store) -> list[tuple[Point, int]]:
    with store.reading() as connection:
        curves = curves_where(connection, m.Curve.kind == "outage")
        query = select(m.Point.curve_id, m.Point.snr_db, m.Point.blocks_wanted).join(m.Curve).order_by(m.Point.id)
        rows = connection.execute(query.where(m.Curve.kind == "outage"))
        return [(Point(curves[curve_id], snr_db), blocks) for curve_id, snr_db, blocks in rows]


def add_assets(connection: Connection, assets: Iterable[Asset]) -> None:
    known = set(connection.scalars(select(m.Asset.digest)))
    for asset in assets:
        if asset.digest not in known:
            insert_new(connection, m.Asset, [{"digest": asset.digest, **vars(asset)}])


def list_assets(connection: Connection) -> list[Asset]:
    """Without their data."""
    query = select(m.Asset.reference, m.Asset.length, m.Asset.dimension)
    return [Asset(**row) for row in connection.execute(query).mappings()]


def stored_assets(store: Store) -> list[Asset]:
    with store.reading() as connection:
        return list_assets(connection)


def asset_data(store: Store, digest: str) -> bytes:
    with store.reading() as connection:
        data = connection.scalar(select(m.Asset.data).where(m.Asset.digest == digest))
    if data is None:
        raise Unavailable(f"the stored file {digest} has just been deleted")
    return data


def origin_id(connection: Connection, origin: Origin) -> int:
    query = select(m.Origin.id).filter_by(**vars(origin))
    if (found := connection.scalar(query)) is not None:
        return found
    insert_new(connection, m.Origin, [vars(origin)])
    return connection.execute(query).scalar_one()
