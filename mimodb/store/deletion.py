"""Deleting points, with everything that only they needed."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

from sqlalchemy import Connection, delete, exists, func, select

from mimodb.errors import MimodbError
from mimodb.store import models as m
from mimodb.store.catalog import curves_where
from mimodb.store.connection import Store
from mimodb.store.points import lock_points
from mimodb.store.statements import among, chunks, now, upsert

_OF_POINTS: list[Any] = [model for model in m.Base.__subclasses__() if hasattr(model, "point_id")]


def deletable(connection: Connection, ids: Collection[int], study: str | None) -> set[int]:
    """Less those that correct the LLRs of a BER point that stays and, if a study is to go, those of other studies."""
    going = set(ids)
    if study is not None:
        going -= set(connection.scalars(select(m.StudyPoint.point_id).where(m.StudyPoint.study != study)))
    calibrated = select(m.Point.id, m.Point.calibration_id).where(m.Point.calibration_id.is_not(None))
    return going - {source for id_, source in connection.execute(calibrated) if id_ not in going}


def delete_points(store: Store, ids: Collection[int], study: str | None) -> set[int]:
    """Returns those that went. A worker that is computing one no longer holds its task, so it stores nothing."""
    with store.writing(exclusive=True) as connection:
        going = lock_points(connection, deletable(connection, ids, study))
        if store.is_sqlite:
            _retire_ids(connection)
        for chunk in chunks(ids) if study is not None else ():
            members = m.StudyPoint.study == study, among(connection, m.StudyPoint.point_id, chunk)
            connection.execute(delete(m.StudyPoint).where(*members))
        for chunk in chunks(sorted(going, key=lambda id_: going[id_].calibration_id is None)):
            for model in _OF_POINTS:
                connection.execute(delete(model).where(among(connection, model.point_id, chunk)))
            connection.execute(delete(m.Point).where(among(connection, m.Point.id, chunk)))
        _delete_unused(connection)
    return set(going)


def _retire_ids(connection: Connection) -> None:
    for model in (m.Link, m.Curve, m.Point):
        highest = connection.scalar(select(func.max(model.id))) or 0
        row = upsert(connection, m.UsedId).values(table_name=model.__tablename__, highest=highest)
        raised = {"highest": func.max(m.UsedId.highest, highest)}
        connection.execute(row.on_conflict_do_update(index_elements=["table_name"], set_=raised))


def _delete_unused(connection: Connection) -> None:
    connection.execute(delete(m.Curve).where(~exists().where(m.Point.curve_id == m.Curve.id)))
    same_place = m.Curve.demodulator == m.Probe.demodulator, m.Curve.link_id == m.Probe.link_id
    connection.execute(delete(m.Probe).where(~exists().where(*same_place, m.Curve.version.endswith(m.Probe.version))))
    connection.execute(delete(m.Link).where(~exists().where(m.Curve.link_id == m.Link.id)))
    used = {digest for curve in curves_where(connection).values() for digest in curve.digests}
    for digest in set(connection.scalars(select(m.Asset.digest))) - used:
        connection.execute(delete(m.Asset).where(m.Asset.digest == digest))


def give_space_back(store: Store) -> bool:
    """Returns whether it could. Beside workers, PostgreSQL only marks it as free, since rewriting would stop them."""
    with store.reading() as connection:
        has_workers = connection.scalar(select(exists().where(m.Worker.lease_until > now(connection))))
    with suppress(MimodbError):
        if store.is_sqlite:
            store.maintain("VACUUM", "PRAGMA wal_checkpoint(TRUNCATE)")
        else:
            tables = ", ".join(model.__tablename__ for model in (*_OF_POINTS, m.Point, m.Asset))
            store.maintain(f"VACUUM {tables}" if has_workers else f"VACUUM (FULL, SKIP_LOCKED) {tables}")
        return True
    return False
