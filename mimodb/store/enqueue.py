"""Turning orders into the tasks that are still missing."""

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
    """What a request added. Its points are new, topped up, still queued from before, or already known."""

    points: int
    new: int
    topped_up: int
    queued: int
    known: int
    blocks: int
    study: str | None
    cpu_seconds: float = field(default=0.0, compare=False)  # an estimate for the added blocks


@dataclass(frozen=True)
class Gap:
    """The blocks that an order lacks, and how its point counts in `Enqueued`."""

    blocks: Sequence[int]
    state: str
    has_tasks: bool = False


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


def preview(store: Store | None, orders: Sequence[Order]) -> list[Gap]:
    """What `enqueue` would find missing, in a database or without one."""
    if store is None:
        return [Gap(range(order.blocks), "new") for order in orders]
    with store.reading() as connection:
        query = select(m.Point).where(among(connection, m.Point.key, (order.point.key for order in orders)))
        return _gaps(connection, orders, {row.key: row for row in connection.execute(query)})


def summary(orders: Sequence[Order], gaps: Sequence[Gap], study: str | None = None) -> Enqueued:
    counts = Counter(gap.state for gap in gaps)
    seconds = sum(
        order.cost * bisect_left(gap.blocks, order.likely_blocks) for order, gap in zip(orders, gaps, strict=True)
    )
    states = {state: counts[state] for state in ("new", "topped_up", "queued", "known")}
    blocks = sum(len(gap.blocks) for gap in gaps)
    return Enqueued(points=len(orders), blocks=blocks, study=study, cpu_seconds=float(seconds), **states)


def place(connection: Connection, orders: Sequence[Order], ids: dict[Point, int]) -> Enqueued:
    """Raise the points' budgets to the orders', and queue the blocks that neither exist nor are queued."""
    before = lock_points(connection, ids.values())
    gaps = _gaps(connection, orders, {point.key: before[id_] for point, id_ in ids.items()})
    update_points(connection, {ids[order.point]: _raised(order, before[ids[order.point]], ids) for order in orders})
    draws, tasks = dict[Any, int](), []
    for order, gap in zip(orders, gaps, strict=True):
        point, curve = before[ids[order.point]], order.point.curve
        draw = draws.setdefault((curve.kind, curve.link, curve.seed), len(draws))
        row = {"point_id": point.id, "curve_id": point.curve_id, "cost": order.cost, "priority": order.priority}
        row["state"] = m.WAITING if order.correction_source else m.READY
        tasks += [((draw, block, point.snr_db), row, block >= order.likely_blocks) for block in gap.blocks]
    _ask_again(connection, {ids[order.point]: order for order, gap in zip(orders, gaps, strict=True) if gap.has_tasks})
    # Workers claim neighbours together, so tasks that share a draw, and then an SNR, are put side by side.
    tasks.sort(key=lambda task: task[0])
    insert_new(connection, m.Task, ({**row, "block": block, "is_spare": spare} for (_, block, _), row, spare in tasks))
    return summary(orders, gaps)


def _gaps(connection: Connection, orders: Sequence[Order], points: Mapping[str, Row[Any]]) -> list[Gap]:
    old = [point.id for point in points.values() if point.blocks_wanted or point.blocks_done]
    done, queued, gaps = _blocks(connection, m.Tally, old), _blocks(connection, m.Task, old), []
    for order in orders:
        if (point := points.get(order.point.key)) is None:
            gaps.append(Gap(range(order.blocks), "new"))
            continue
        has_stopped = last_block(connection, point, order.frame_errors) != NO_STOP
        present, has_tasks = done[point.id] | queued[point.id], bool(queued[point.id])
        missing = [b for b in range(0 if has_stopped else max(order.blocks, point.blocks_wanted)) if b not in present]
        state = ("topped_up" if present else "new") if missing else "queued" if has_tasks else "known"
        gaps.append(Gap(missing, state, has_tasks))
    return gaps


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
        "calibration_id": order.correction_source and ids[order.correction_source],
        "calibration_blocks": order.point.curve.correction_blocks if order.correction_source else 0,
    }


def _blocks(connection: Connection, model: Any, ids: list[int]) -> dict[int, set[int]]:
    found = defaultdict(set)
    for chunk in chunks(ids):
        for point_id, block in connection.execute(select(model.point_id, model.block).where(model.point_id.in_(chunk))):
            found[point_id].add(block)
    return found


def _ask_again(connection: Connection, orders: Mapping[int, Order]) -> None:
    """Queued blocks take a priority that is given anew, and those that were set aside get another chance."""
    of_point = update(m.Task).where(m.Task.point_id == bindparam("point"))
    given = [
        {"point": id_, "end": each.blocks, "priority": each.priority} for id_, each in orders.items() if each.priority
    ]
    if given:
        connection.execute(of_point.where(m.Task.block < bindparam("end")), given)
    if orders:
        revived = of_point.where(m.Task.state == m.FAILED).values(state=m.READY, attempts=0)
        connection.execute(revived, [{"point": point_id} for point_id in orders])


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
        (cost, priority), correction_source = unfinished.get(row.id, (1.0, 0)), points.get(row.calibration_id)
        wanted = Order(points[row.id], row.blocks_wanted, cost, priority, row.frame_errors_wanted, correction_source)
        orders[row.id] = replace(wanted, rates=row.rates, epsilons=row.epsilons)
    return orders
