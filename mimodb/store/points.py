"""Storing the finished blocks of a point, counting them, and deciding when the point has enough.

A point is one experiment at one SNR. Its samples are simulated in batches called blocks, which are numbered from 0. An
unfinished block has a row in the table of tasks, which is the queue. A finished one has a row in the table of tallies,
which holds its raw result.

A point of a coded error rate may have a stopping rule: it ends early once it has seen a target number of frame errors.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, select, update

from mimodb.store import models as m
from mimodb.store.statements import among, chunks, insert_many

NO_STOP = 2**62  # stands for the last block while no stopping rule has been met; it is above every block's number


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
    result does not depend on which worker finished first. `frame_errors` replaces the stored target if it is larger.
    """
    target = max(frame_errors, point.frame_errors_wanted)
    if not 0 < target <= point.frame_errors_seen:
        return NO_STOP
    query = select(m.Tally.block, m.Tally.frame_errors).where(m.Tally.point_id == point.id).order_by(m.Tally.block)
    errors = 0
    for expected, row in enumerate(connection.execute(query).all()):
        errors += row.frame_errors
        if row.block != expected:  # An earlier block is still missing.
            break
        if errors >= target:
            return row.block
    return NO_STOP


def add_tallies(connection: Connection, locked: Mapping[int, Row[Any]], rows: Sequence[Mapping[str, Any]]) -> None:
    """Store finished blocks, update their points' counters, and delete the tasks that are now needless.

    `rows` are rows for the table of tallies, and `locked` is what `lock_points` returned for their points. The needless
    tasks are those of these blocks, and those that lie past a stopping rule. Each point's `revision` rises, which marks
    its estimates as out of date.
    """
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
    points_by_increment = defaultdict(list)  # Points whose counters rise equally share one UPDATE.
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
