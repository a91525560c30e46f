"""Turning orders into the tasks that are still missing."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection, Row, bindparam, func, select, update

from mimodb.spec.curves import Curve, Point, union
from mimodb.spec.records import Asset, Block, Order, Origin, Probe
from mimodb.store import models as m
from mimodb.store.catalog import add_assets, origin_id, point_ids
from mimodb.store.connection import Store
from mimodb.store.points import NO_STOP, add_tallies, last_block, lock_points, update_points
from mimodb.store.statements import chunks, insert_new
from mimodb.store.versions import add_probes, mark_asked


@dataclass(frozen=True)
class Enqueued:
    """What a request added. Its points are new, topped up, still queued from before, or already known."""

    points: int
    new: int
    topped_up: int
    queued: int
    known: int
    blocks: int
    study: str | None


def enqueue(
    store: Store, orders: Sequence[Order], assets: Iterable[Asset], probes: Sequence[Probe], study: str | None
) -> Enqueued:
    with store.writing(exclusive=True) as connection:
        add_assets(connection, assets)
        ids = point_ids(connection, [order.point for order in orders])
        add_probes(connection, probes)
        mark_asked(connection, (point.curve_id for point in lock_points(connection, ids.values()).values()))
        if study:
            insert_new(connection, m.StudyPoint, ({"study": study, "point_id": id_} for id_ in ids.values()))
        return replace(place(connection, orders, ids), study=study)


def place(connection: Connection, orders: Sequence[Order], ids: dict[Point, int]) -> Enqueued:
    """Raise the points' budgets to the orders', and queue the blocks that neither exist nor are queued."""
    before = lock_points(connection, ids.values())
    update_points(connection, {ids[order.point]: _raised(order, before[ids[order.point]], ids) for order in orders})
    points = lock_points(connection, ids.values())
    old = [point.id for point in before.values() if point.blocks_wanted or point.blocks_done]
    done, queued = _blocks(connection, m.Tally, old), _blocks(connection, m.Task, old)
    counts, draws, tasks = dict.fromkeys(["new", "topped_up", "queued", "known"], 0), dict[Any, int](), []
    for order in orders:
        point, curve = points[ids[order.point]], order.point.curve
        wanted = point.blocks_wanted if last_block(connection, point) == NO_STOP else 0
        present = done[point.id] | queued[point.id]
        missing = [block for block in range(wanted) if block not in present]
        counts[("topped_up" if present else "new") if missing else "queued" if queued[point.id] else "known"] += 1
        draw = draws.setdefault((curve.kind, curve.link, curve.seed), len(draws))
        row = {
            "point_id": point.id,
            "curve_id": point.curve_id,
            "cost": order.cost,
            "priority": order.priority,
        }
        row["state"] = m.WAITING if order.calibration else m.READY
        tasks += [((draw, block, point.snr_db), row) for block in missing]
    _ask_again(connection, [(ids[order.point], order.priority) for order in orders if queued[ids[order.point]]])
    # Workers claim neighbours together, so tasks that share a draw, and then an SNR, are put side by side.
    tasks.sort(key=lambda task: task[0])
    insert_new(connection, m.Task, ({**row, "block": block} for (_, block, _), row in tasks))
    return Enqueued(points=len(orders), blocks=len(tasks), study=None, **counts)


def _raised(order: Order, point: Row[Any], ids: dict[Point, int]) -> dict[str, Any]:
    questions = {
        "frame_errors_wanted": max(order.frame_errors, point.frame_errors_wanted),
        "rates": union(order.rates, point.rates),
        "epsilons": union(order.epsilons, point.epsilons),
    }
    changed = point.blocks_done > 0 and any(getattr(point, key) != value for key, value in questions.items())
    return questions | {
        "blocks_wanted": max(order.blocks, point.blocks_wanted),
        "revision": point.revision + changed,
        "calibration_id": order.calibration and ids[order.calibration],
        "calibration_blocks": order.point.curve.link.calibration_blocks if order.calibration else 0,
    }


def _blocks(connection: Connection, model: Any, ids: list[int]) -> dict[int, set[int]]:
    found = defaultdict(set)
    for chunk in chunks(ids):
        for point_id, block in connection.execute(select(model.point_id, model.block).where(model.point_id.in_(chunk))):
            found[point_id].add(block)
    return found


def _ask_again(connection: Connection, priorities: list[tuple[int, int]]) -> None:
    """Queued tasks take a priority that is given anew, and those that were set aside get another chance."""
    of_point = update(m.Task).where(m.Task.point_id == bindparam("point"))
    if given := [{"point": point_id, "priority": priority} for point_id, priority in priorities if priority]:
        connection.execute(of_point, given)
    if priorities:
        revived = of_point.where(m.Task.state == m.FAILED).values(state=m.READY, attempts=0)
        connection.execute(revived, [{"point": point_id} for point_id, _ in priorities])


def add_finished(
    store: Store, blocks: Sequence[tuple[Point, int, Block]], assets: Iterable[Asset], origin: Origin
) -> dict[Point, bool]:
    """Store blocks that were computed elsewhere. Says for each point whether its block was new.

    A known block takes the new tally if that differs, as it does from one that an earlier release made.
    """
    with store.writing(exclusive=True) as connection:
        add_assets(connection, assets)
        ids = point_ids(connection, [point for point, _, _ in blocks])
        locked, source = lock_points(connection, ids.values()), origin_id(connection, origin)
        done = _blocks(connection, m.Tally, list(locked))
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
    """What was asked of these curves' points, by their ids. With a BER curve must come that of its calibration."""
    rows = [
        row
        for ids in chunks(curves)
        for row in connection.execute(select(m.Point).where(m.Point.curve_id.in_(ids)).order_by(m.Point.id))
    ]
    points = {row.id: Point(curves[row.curve_id], row.snr_db) for row in rows}
    query = select(m.Task.point_id, func.max(m.Task.cost), func.max(m.Task.priority)).group_by(m.Task.point_id)
    unfinished = {id_: (cost, priority) for id_, cost, priority in connection.execute(query)}
    orders = {}
    for row in rows:
        (cost, priority), calibration = unfinished.get(row.id, (1.0, 0)), points.get(row.calibration_id)
        wanted = Order(points[row.id], row.blocks_wanted, cost, priority, row.frame_errors_wanted, calibration)
        orders[row.id] = replace(wanted, rates=row.rates, epsilons=row.epsilons)
    return orders
