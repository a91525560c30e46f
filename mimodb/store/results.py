"""The queries behind rankings and reports.

A link is everything between the code bits and the demodulator. A curve is one kind of experiment with one demodulator
on one link, a point is a curve at one SNR, and a study is a named set of points. A point is simulated in batches of
samples called blocks, from which its estimates, such as its capacity, are computed.
"""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd
from sqlalchemy import Connection, case, exists, func, select

from mimodb.options.names import KINDS
from mimodb.spec.curves import Curve
from mimodb.spec.requests import RequestSelector
from mimodb.store import models as m
from mimodb.store.catalog import CURVE_COLUMNS, LINK_COLUMNS, curves_like
from mimodb.store.connection import Store
from mimodb.store.names import Picks, of_demodulators, picks_of
from mimodb.store.requests import of_requests
from mimodb.store.statements import among
from mimodb.store.versions import newest_first

_CURVES = select(m.Curve.id.label("curve_id"), m.Curve.link_id, *LINK_COLUMNS, *CURVE_COLUMNS).join(m.Link)
_POINT_COLUMNS = m.Point.curve_id, m.Point.snr_db, m.Point.rates, m.Point.epsilons, m.Point.frame_errors_wanted


def _frame(connection: Connection, query: Any) -> pd.DataFrame:
    result = connection.execute(query)
    return pd.DataFrame.from_records(list(map(tuple, result.all())), columns=list(result.keys()))


def estimates(
    store: Store,
    kind: str,
    link_ids: Collection[int] | None = None,
    demodulators: Collection[tuple[str, str]] | None = None,
    selector: RequestSelector | None = None,
) -> pd.DataFrame:
    """Return a row for each point of one kind that has estimates, with the columns of its link and curve.

    `link_ids`, the (demodulator, version) pairs in `demodulators`, and the requests that `selector` picks restrict the
    points, where given. The column `awaits_upgrade` marks the estimates that a migration has left to be recomputed.
    """
    model = m.ESTIMATES[kind]
    points = select(*_POINT_COLUMNS, *model.__table__.c).join(model).order_by(m.Point.id)
    points = points.add_columns((m.Point.estimated_revision == 0).label("awaits_upgrade"))
    with store.reading() as connection:
        filters = [m.Curve.kind == kind] + ([] if link_ids is None else [among(connection, m.Curve.link_id, link_ids)])
        if demodulators is not None:
            filters.append(of_demodulators(connection, demodulators))
        if len(filters) > 1:
            points = points.where(m.Point.curve_id.in_(select(m.Curve.id).where(*filters)))
        point_table = _frame(connection, points.where(*of_requests(connection, m.Point.id, selector)))
        return _frame(connection, _CURVES.where(*filters)).merge(point_table, on="curve_id")


def exit_levels(store: Store, point_ids: Collection[int]) -> pd.DataFrame:
    """Return the EXIT curves of these points, with a row for each point and level of a-priori information."""
    with store.reading() as connection:
        return _frame(connection, select(m.ExitEstimate).where(among(connection, m.ExitEstimate.point_id, point_ids)))


def paired_errors_of_points(store: Store, point_ids: Collection[int], epsilon: float) -> dict[int, bytes]:
    """Return, by point id, the serialised sampling errors from which the error of a difference of two points follows.

    `epsilon` is 0 except for ε-capacities.
    """
    query = select(m.PairedErrors.point_id, m.PairedErrors.data).where(m.PairedErrors.epsilon == epsilon)
    with store.reading() as connection:
        return dict(connection.execute(query.where(among(connection, m.PairedErrors.point_id, point_ids))).all())


def point_inventory(store: Store, selector: RequestSelector | None) -> pd.DataFrame:
    """Return a row for each point, finished or not, with the columns of its link and curve.

    `budget` counts the samples, fading blocks or frames behind its estimates, `unfinished` counts its blocks in the
    queue, and `date` is when its latest block was computed. `blocks_ahead` is its number of stored blocks if its
    estimates lag behind them, and otherwise 0.
    """
    spent = func.coalesce(*(getattr(model, KINDS[kind].budget) for kind, model in m.ESTIMATES.items()), 0)
    query = select(
        m.Point.id.label("point_id"),
        m.Point.curve_id,
        m.Point.snr_db,
        spent.label("budget"),
        case((m.Point.revision > m.Point.estimated_revision, m.Point.blocks_done), else_=0).label("blocks_ahead"),
        func.coalesce(*(model.note for model in m.ESTIMATES.values())).label("note"),
        select(func.count()).where(m.Task.point_id == m.Point.id).scalar_subquery().label("unfinished"),
        select(func.max(m.Tally.computed_at)).where(m.Tally.point_id == m.Point.id).scalar_subquery().label("date"),
    )
    for model in m.ESTIMATES.values():
        query = query.outerjoin(model, model.point_id == m.Point.id)
    with store.reading() as connection:
        points = _frame(connection, query.where(*of_requests(connection, m.Point.id, selector)))
        return _frame(connection, _CURVES).merge(points, on="curve_id")


def picks(store: Store, descriptions: Sequence[str]) -> Picks:
    """Return the stored demodulators and versions that a user's descriptions pick."""
    with store.reading() as connection:
        return picks_of(connection, descriptions)


def versions(store: Store) -> list[tuple[str, str]]:
    """Return the (demodulator, demodulator's version) pairs, the last enqueued first. Imported LLRs are left out."""
    with store.reading() as connection:
        return newest_first(connection)


def links(store: Store) -> pd.DataFrame:
    """Return a row for each stored link, the oldest first."""
    with store.reading() as connection:
        return _frame(connection, select(m.Link.id.label("link_id"), *LINK_COLUMNS).order_by(m.Link.id))


def ids_of_links(store: Store, keys: Collection[str]) -> list[int]:
    with store.reading() as connection:
        return list(connection.scalars(select(m.Link.id).where(among(connection, m.Link.key, keys))))


def current_curves(store: Store, like: Collection[Curve]) -> dict[int, Curve]:
    """Return by id the curves that share link, demodulator and version with one of `like`.

    Curves that an earlier release simulated in a way that has since been corrected are left out.
    """
    with store.reading() as connection:
        return {id_: curve for id_, curve in curves_like(connection, like).items() if not curve.is_outdated}


def costs(store: Store) -> pd.DataFrame:
    """Return the seconds to demodulate one vector, for each point and CPU model.

    This is the minimum over the point's blocks, since disturbances only add time.
    """
    seconds = func.min(m.Tally.demod_seconds / m.Tally.vectors).label("seconds")
    query = select(m.Tally.point_id, m.Origin.cpu, seconds).join(m.Origin).where(m.Tally.demod_seconds.is_not(None))
    with store.reading() as connection:
        return _frame(connection, query.group_by(m.Tally.point_id, m.Origin.cpu))


def studies(store: Store) -> pd.DataFrame:
    """Return a row for each study and point that belongs to it."""
    with store.reading() as connection:
        return _frame(connection, select(m.StudyPoint.study, m.StudyPoint.point_id))


def by_products(store: Store) -> set[int]:
    """Return the ids of the points that only `compare`, `mcs` and `losses` have asked for, to reach their answers."""
    is_requested = exists().where(
        m.Order.point_id == m.Point.id, m.Order.request_id == m.Request.id, m.Request.question.is_(None)
    )
    with store.reading() as connection:
        return set(connection.scalars(select(m.Point.id).where(~is_requested)))


def latest_request(store: Store) -> tuple[float, set[int]]:
    """Return when the latest request that is not a question was made, in seconds since 1970, and its points' ids."""
    query = select(m.Request.id, m.Request.asked_at).where(m.Request.question.is_(None))
    with store.reading() as connection:
        if (row := connection.execute(query.order_by(m.Request.asked_at.desc()).limit(1)).first()) is None:
            return 0.0, set()
        return row.asked_at, set(connection.scalars(select(m.Order.point_id).where(m.Order.request_id == row.id)))


def effort(store: Store) -> pd.DataFrame:
    """Return the number of blocks and their CPU seconds, for each CPU model and version of mimodb."""
    source = m.Origin.cpu, m.Origin.mimodb_version
    totals = func.count().label("blocks"), func.sum(m.Tally.cpu_seconds).label("cpu_seconds")
    with store.reading() as connection:
        return _frame(connection, select(*source, *totals).join(m.Tally).group_by(*source).order_by(*source))


def demodulators(store: Store) -> pd.DataFrame:
    """Return a row for each stored version of a demodulator, with its family and its kind of output."""
    query = select(m.Curve.demodulator, m.Curve.version, m.Curve.family, m.Curve.output).distinct()
    with store.reading() as connection:
        return _frame(connection, query)
