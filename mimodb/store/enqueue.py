"""Turning orders into tasks for the blocks that are neither stored nor queued yet.

A point is a curve (one experiment with one demodulator on one link) at one SNR. Its samples are simulated in numbered
batches called blocks. An order asks for the first so many blocks of a point, and the most that have been asked for are
the point's budget. A block is a task while it is in the queue, and its stored raw result is its tally.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sqlalchemy import Connection, Row, bindparam, func, select, update

from mimodb.spec.curves import Curve, Point, union
from mimodb.spec.records import Asset, Block, Order, Origin, Probe
from mimodb.store import models as m
from mimodb.store.catalog import add_assets, origin_id, point_ids
from mimodb.store.connection import Store
from mimodb.store.points import NO_STOP, add_tallies, last_block, lock_points, update_points
from mimodb.store.statements import among, chunks, insert_new
from mimodb.store.versions import add_probes, mark_asked


@dataclass(frozen=True)
class Enqueued:
    """A summary of what a request added to the queue.

    Attributes:
        points: The number of points in the request, which is the sum of the next four.
        new: The points that had no blocks, stored or queued.
        topped_up: The points that had some blocks, and needed more.
        queued: The points that needed no more blocks, but still have some in the queue.
        known: The points that were already complete.
        blocks: The number of blocks that were added to the queue.
        study: The name of the study that the points belong to, if any.
        cpu_seconds: The estimated CPU time of the added blocks.
    """

    points: int
    new: int
    topped_up: int
    queued: int
    known: int
    blocks: int
    study: str | None
    cpu_seconds: float = field(default=0.0, compare=False)


@dataclass(frozen=True)
class MissingBlocks:
    """The blocks that an order lacks, and how its point counts in `Enqueued`."""

    blocks: Sequence[int]  # their numbers, in ascending order
    state: str  # "new", "topped_up", "queued" or "known"
    has_tasks: bool = False  # whether the point already has tasks in the queue


def enqueue(
    store: Store, orders: Sequence[Order], assets: Iterable[Asset], probes: Sequence[Probe], study: str | None
) -> Enqueued:
    """Store the orders' points, add them to the named set `study`, and queue their missing blocks.

    The `assets` are the files that the points need, such as channels, and the `probes` are the LLRs by which the
    versions of their plug-ins are recognised. Both are stored too.
    """
    with store.writing(exclusive=True) as connection:
        add_assets(connection, assets)
        ids = point_ids(connection, [order.point for order in orders])
        add_probes(connection, probes)
        mark_asked(connection, (point.curve_id for point in lock_points(connection, ids.values()).values()))
        if study:
            insert_new(connection, m.StudyPoint, ({"study": study, "point_id": id_} for id_ in ids.values()))
        return replace(queue_missing_blocks(connection, orders, ids), study=study)


def preview(store: Store | None, orders: Sequence[Order]) -> list[MissingBlocks]:
    """Return the blocks that `enqueue` would queue for each order. `store` is None if there is no database yet."""
    if store is None:
        return [MissingBlocks(range(order.blocks), "new") for order in orders]
    with store.reading() as connection:
        query = select(m.Point).where(among(connection, m.Point.key, (order.point.key for order in orders)))
        return _missing_blocks(connection, orders, {row.key: row for row in connection.execute(query)})


def summary(orders: Sequence[Order], missing_by_order: Sequence[MissingBlocks], study: str | None = None) -> Enqueued:
    """Count the orders' points by state, and add up their missing blocks and the CPU time that these will take."""
    counts = Counter(missing.state for missing in missing_by_order)
    seconds = sum(
        order.cost * bisect_left(missing.blocks, order.likely_blocks)
        for order, missing in zip(orders, missing_by_order, strict=True)
    )
    states = {state: counts[state] for state in ("new", "topped_up", "queued", "known")}
    blocks = sum(len(missing.blocks) for missing in missing_by_order)
    return Enqueued(points=len(orders), blocks=blocks, study=study, cpu_seconds=float(seconds), **states)


def queue_missing_blocks(connection: Connection, orders: Sequence[Order], ids: dict[Point, int]) -> Enqueued:
    """Raise the points' budgets to the orders', and queue the blocks that are neither stored nor queued."""
    locked = lock_points(connection, ids.values())
    missing_by_order = _missing_blocks(connection, orders, {point.key: locked[id_] for point, id_ in ids.items()})
    changes = {ids[order.point]: _updated_columns(order, locked[ids[order.point]], ids) for order in orders}
    update_points(connection, changes)
    draws = dict[Any, int]()  # a number for each set of curves that share their random draws
    tasks = []  # for each task: its sort key, its point's columns, and whether its point will probably stop before it
    for order, missing in zip(orders, missing_by_order, strict=True):
        point = locked[ids[order.point]]
        curve = order.point.curve
        draw = draws.setdefault((curve.kind, curve.link, curve.seed), len(draws))
        row = {"point_id": point.id, "curve_id": point.curve_id, "cost": order.cost, "priority": order.priority}
        row["state"] = m.WAITING if order.correction_source else m.READY
        tasks += [((draw, block, point.snr_db), row, block >= order.likely_blocks) for block in missing.blocks]
    pairs = zip(orders, missing_by_order, strict=True)
    _requeue(connection, {ids[order.point]: order for order, missing in pairs if missing.has_tasks})
    # Workers claim neighbours together, so tasks that share a draw, and then an SNR, are put side by side.
    tasks.sort(key=lambda task: task[0])
    insert_new(connection, m.Task, ({**row, "block": block, "is_spare": spare} for (_, block, _), row, spare in tasks))
    return summary(orders, missing_by_order)


def _missing_blocks(
    connection: Connection, orders: Sequence[Order], points: Mapping[str, Row[Any]]
) -> list[MissingBlocks]:
    """Return the blocks that each order lacks. `points` holds the rows of the stored points, by key."""
    started_ids = [point.id for point in points.values() if point.blocks_wanted or point.blocks_done]
    done = _block_numbers(connection, m.Tally, started_ids)
    queued = _block_numbers(connection, m.Task, started_ids)
    missing_by_order = []
    for order in orders:
        if (point := points.get(order.point.key)) is None:
            missing_by_order.append(MissingBlocks(range(order.blocks), "new"))
            continue
        has_stopped = last_block(connection, point, order.frame_errors) != NO_STOP
        present = done[point.id] | queued[point.id]
        has_tasks = bool(queued[point.id])
        missing = [b for b in range(0 if has_stopped else max(order.blocks, point.blocks_wanted)) if b not in present]
        state = ("topped_up" if present else "new") if missing else "queued" if has_tasks else "known"
        missing_by_order.append(MissingBlocks(missing, state, has_tasks))
    return missing_by_order


def _updated_columns(order: Order, point: Row[Any], ids: dict[Point, int]) -> dict[str, Any]:
    """Return the new values of a stored point's columns, which cover both its earlier orders and this one."""
    targets = {
        "frame_errors_wanted": max(order.frame_errors, point.frame_errors_wanted),
        "rates": union(order.rates, point.rates),
        "epsilons": union(order.epsilons, point.epsilons),
    }
    changes_estimates = point.blocks_done > 0 and any(getattr(point, key) != value for key, value in targets.items())
    return targets | {
        "blocks_wanted": max(order.blocks, point.blocks_wanted),
        "revision": point.revision + changes_estimates,
        "calibration_id": order.correction_source and ids[order.correction_source],
        "calibration_blocks": order.point.curve.correction_blocks if order.correction_source else 0,
    }


def _block_numbers(connection: Connection, model: Any, ids: list[int]) -> dict[int, set[int]]:
    """Return, by point id, the numbers of the blocks that these points have in the table of tallies or of tasks."""
    blocks = defaultdict(set)
    for chunk in chunks(ids):
        for row in connection.execute(select(model.point_id, model.block).where(model.point_id.in_(chunk))):
            blocks[row.point_id].add(row.block)
    return blocks


def _requeue(connection: Connection, orders: Mapping[int, Order]) -> None:
    """Give queued tasks their order's priority unless that is 0, and queue the failed tasks again.

    `orders` maps a point's id to its new order.
    """
    update_tasks = update(m.Task).where(m.Task.point_id == bindparam("point"))
    priorities = [
        {"point": id_, "end": order.blocks, "priority": order.priority}
        for id_, order in orders.items()
        if order.priority
    ]
    if priorities:
        connection.execute(update_tasks.where(m.Task.block < bindparam("end")), priorities)
    if orders:
        retry_failed = update_tasks.where(m.Task.state == m.FAILED).values(state=m.READY, attempts=0)
        connection.execute(retry_failed, [{"point": point_id} for point_id in orders])


def add_finished(
    store: Store, blocks: Sequence[tuple[Point, int, Block]], assets: Iterable[Asset], origin: Origin
) -> dict[Point, bool]:
    """Store blocks that bypass the queue, as imported LLRs do, and return for each point whether its block was new.

    An item of `blocks` is a point, a block's number and its result. `assets` are the files that the points need, and
    `origin` is the machine that computed the results. A block that is already stored takes the new tally if that
    differs, as it does if an earlier release made the stored one.
    """
    with store.writing(exclusive=True) as connection:
        add_assets(connection, assets)
        ids = point_ids(connection, [point for point, _, _ in blocks])
        locked = lock_points(connection, ids.values())
        source = origin_id(connection, origin)
        done = _block_numbers(connection, m.Tally, list(locked))
        is_new = {point: number not in done[ids[point]] for point, number, _ in blocks}
        rows = [
            {"point_id": ids[point], "block": number, "origin_id": source, **vars(block)}
            for point, number, block in blocks
            if is_new[point]
        ]
        add_tallies(connection, locked, rows)
        for point, number, block in blocks:
            differing = m.Tally.point_id == ids[point], m.Tally.block == number, m.Tally.data != block.data
            if connection.execute(update(m.Tally).where(*differing).values(data=block.data, origin_id=source)).rowcount:
                update_points(connection, {ids[point]: {"revision": locked[ids[point]].revision + 1}})
        mark_asked(connection, (point.curve_id for point in locked.values()))
        return is_new


def stored_orders(connection: Connection, curves: Mapping[int, Curve]) -> dict[int, Order]:
    """Return, by point id, orders that repeat what has been requested of the points of these curves.

    `curves` is keyed by id. If it holds a coded curve with corrected LLRs, it must also hold the capacity curve whose
    histograms correct them.
    """
    rows = [
        row
        for ids in chunks(curves)
        for row in connection.execute(select(m.Point).where(m.Point.curve_id.in_(ids)).order_by(m.Point.id))
    ]
    points = {row.id: Point(curves[row.curve_id], row.snr_db) for row in rows}
    query = select(m.Task.point_id, func.max(m.Task.cost).label("cost"), func.max(m.Task.priority).label("priority"))
    queued = {row.point_id: row for row in connection.execute(query.group_by(m.Task.point_id))}
    return {
        row.id: Order(
            point=points[row.id],
            blocks=row.blocks_wanted,
            cost=queued[row.id].cost if row.id in queued else 1.0,
            priority=queued[row.id].priority if row.id in queued else 0,
            frame_errors=row.frame_errors_wanted,
            correction_source=points.get(row.calibration_id),
            rates=row.rates,
            epsilons=row.epsilons,
        )
        for row in rows
    }
