"""Storing, selecting and listing requests.

A request is one command that asked for results, such as an `enqueue` or a `compare`. It has an order for each of its
points, which are curves at one SNR. A study is all the requests that share a name. A question is a `compare`,
`mcs` or `losses`.
"""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, case, func, insert, select, update

from mimodb.errors import MimodbError, unknown
from mimodb.spec.requests import Outcome, RequestRecord, RequestSelector
from mimodb.store import models as m
from mimodb.store.statements import insert_new, now, storable


def open_request(connection: Connection, record: RequestRecord) -> int:
    """Store that a request is being made now, and return its number.

    A repeated request keeps its number, unless it is a question that is still open: two runs of one question must be
    able to end separately.
    """
    is_free = m.Request.question.is_(None) | m.Request.outcome.is_not(None)
    values = vars(record) | {"command": storable(connection, record.command), "asked_at": now(connection)}
    request_id = connection.scalar(select(func.max(m.Request.id)).where(m.Request.key == record.key, is_free))
    if request_id is None:
        return add_request(connection, values)
    connection.execute(update(m.Request).where(m.Request.id == request_id).values(**values, outcome=None))
    return request_id


def add_request(connection: Connection, values: dict[str, Any]) -> int:
    """Insert a row into the table of requests, and return its number."""
    primary_key = connection.execute(insert(m.Request).values(values)).inserted_primary_key
    assert primary_key
    return int(primary_key[0])


def is_open(connection: Connection, request_id: int) -> bool:
    """Return whether a request has neither ended nor been cancelled or deleted."""
    query = select(m.Request.id).where(m.Request.id == request_id, m.Request.outcome.is_(None))
    return connection.scalar(query) is not None


def set_outcome(connection: Connection, outcome: Outcome, *conditions: ColumnElement[bool]) -> None:
    """Record how the requests that meet the conditions have ended."""
    connection.execute(update(m.Request).where(*conditions).values(outcome=outcome.value))


def add_to_study(connection: Connection, request_id: int, point_ids: Iterable[int]) -> None:
    """Make these points members of the study that the request is named after, if it has a name."""
    if name := connection.scalar(select(m.Request.name).where(m.Request.id == request_id)):
        insert_new(connection, m.StudyPoint, ({"study": name, "point_id": id_} for id_ in point_ids))


def study_names(connection: Connection) -> list[str]:
    return sorted(filter(None, connection.scalars(select(m.Request.name).distinct())))


def selected_requests(connection: Connection, selector: RequestSelector) -> list[int]:
    """Return the numbers of the requests that `selector` picks. Raise a `MimodbError` if there are none."""
    column = m.Request.name if isinstance(selector, str) else m.Request.id
    if ids := list(connection.scalars(select(m.Request.id).where(column == selector))):
        return ids
    if isinstance(selector, str):
        raise unknown("study", selector, study_names(connection))
    raise MimodbError(f"there is no request number {selector}; `mimodb status --show requests` lists them")


def of_requests(connection: Connection, point_id: Any, selector: RequestSelector | None) -> list[ColumnElement[bool]]:
    """Return the conditions under which the column `point_id` is a point of the selected requests. None selects all."""
    if selector is None:
        return []
    selected_requests(connection, selector)
    if isinstance(selector, str):
        return [point_id.in_(select(m.StudyPoint.point_id).where(m.StudyPoint.study == selector))]
    return [point_id.in_(select(m.Order.point_id).where(m.Order.request_id == selector))]


def request_rows(connection: Connection) -> list[dict[str, Any]]:
    """Return a row for each request, the most recently made last, with the blocks that it still wants.

    A block that several requests want counts for each of them.
    """
    is_failed = case((m.Task.state == m.FAILED, 1), else_=0)
    work = select(
        m.Order.request_id,
        func.count().label("blocks"),
        func.sum(is_failed).label("failed"),
        func.sum((1 - is_failed) * m.LIKELY_COST).label("cpu_seconds"),
    ).join(m.Task, m.WANTED_BY_ORDER)
    work_by_request = {row.request_id: row for row in connection.execute(work.group_by(m.Order.request_id))}
    points: dict[int, int] = dict(
        connection.execute(select(m.Order.request_id, func.count()).group_by(m.Order.request_id)).all()
    )
    rows = []
    is_question = m.Request.question.is_not(None).label("is_question")
    columns = m.Request.id, m.Request.name, m.Request.command, m.Request.asked_at, m.Request.outcome, is_question
    for request in connection.execute(select(*columns).order_by(m.Request.asked_at, m.Request.id)):
        _, blocks, failed, cpu_seconds = work_by_request.get(request.id, (None, 0, 0, 0.0))
        if request.is_question:
            state = request.outcome or "open"
        else:
            state = "queued" if blocks > failed else "failed" if failed else request.outcome or "done"
        rows.append(
            {
                "request": request.id,
                "name": request.name,
                "state": state,
                "points": points.get(request.id, 0),
                "unfinished": blocks - failed,
                "failed": failed,
                "cpu_seconds": cpu_seconds,
                "asked_at": f"{datetime.fromtimestamp(request.asked_at, UTC):%Y-%m-%d %H:%M}",
                "command": request.command,
            }
        )
    return rows
