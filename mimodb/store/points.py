"""A point's bookkeeping: its counters and its stopping rule."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, select, update

from mimodb.store import models as m
from mimodb.store.statements import among, chunks, insert_many

NO_STOP = 2**62  # the last block of a point whose stopping rule has not been met


def lock_points(connection: Connection, ids: Iterable[int]) -> dict[int, Row[Any]]:
    """Lock these points, and return their rows by id.

    Whoever changes a point's tasks or tallies must lock it first. Locking in the order of the ids avoids deadlocks.
    """
    query = select(m.Point).order_by(m.Point.id).with_for_update(key_share=True)
    return {
        row.id: row
        for chunk in chunks(sorted(set(ids)))
        for row in connection.execute(query.where(among(connection, m.Point.id, chunk)))
    }


def update_points(connection: Connection, changes: Mapping[int, Mapping[str, Any]]) -> None:
    """Set columns of points. `changes` maps a point's id to its new values, and all must set the same columns."""
    rows = [{"point": point_id, **values} for point_id, values in changes.items()]
    if rows:
        connection.execute(update(m.Point).where(m.Point.id == bindparam("point")), rows)


def last_block(connection: Connection, point: Row[Any], frame_errors: int = 0) -> int:
    """Return the number of the block with which a point reaches its target of frame errors, or else `NO_STOP`.

    Blocks are counted in order, and only while none is missing. Later blocks are left out even if they are done, so the
    result does not depend on which worker finished first. `frame_errors` may raise the point's stored target.
    """
    target = max(frame_errors, point.frame_errors_wanted)
    if not 0 < target <= point.frame_errors_seen:
        return NO_STOP
    query = select(m.Tally.block, m.Tally.frame_errors).where(m.Tally.point_id == point.id).order_by(m.Tally.block)
    errors = 0
    for expected, row in enumerate(connection.execute(query).all()):
        errors += row.frame_errors
        if row.block != expected:
            break
        if errors >= target:
            return row.block
    return NO_STOP


def add_tallies(connection: Connection, locked: Mapping[int, Row[Any]], rows: Sequence[Mapping[str, Any]]) -> None:
    """Store tallies of `locked` points, update the points' counters, and delete the tasks that are now needless."""
    if not rows:
        return
    insert_many(connection, m.Tally, rows)
    points_by_block = defaultdict(list)
    blocks, errors = Counter[int](), Counter[int]()
    for row in rows:
        points_by_block[row["block"]].append(row["point_id"])
        blocks[row["point_id"]] += 1
        errors[row["point_id"]] += row["frame_errors"]
    for block, ids in points_by_block.items():
        connection.execute(delete(m.Task).where(among(connection, m.Task.point_id, ids), m.Task.block == block))
    points_by_increment = defaultdict(list)
    for point_id, count in blocks.items():
        points_by_increment[count, errors[point_id]].append(point_id)
    for (count, frame_errors), ids in points_by_increment.items():
        counters = {
            "blocks_done": m.Point.blocks_done + count,
            "frame_errors_seen": m.Point.frame_errors_seen + frame_errors,
            "revision": m.Point.revision + count,
        }
        connection.execute(update(m.Point).where(among(connection, m.Point.id, ids)).values(counters))
    for point in lock_points(connection, [id_ for id_ in blocks if locked[id_].frame_errors_wanted]).values():
        if (last := last_block(connection, point)) != NO_STOP:
            connection.execute(delete(m.Task).where(m.Task.point_id == point.id, m.Task.block > last))
