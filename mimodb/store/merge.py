"""Copying one database into another. Specs have the same keys everywhere, so a shared block is simply skipped."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC
from typing import Any

from sqlalchemy import Connection, bindparam, inspect, select, update

from mimodb.chain.identity import digest_of
from mimodb.chain.link import Link
from mimodb.simulation.probes import is_same, name_of
from mimodb.spec.curves import Curve
from mimodb.spec.records import Origin, Probe
from mimodb.store import models as m
from mimodb.store.catalog import curves_where, list_assets, origin_id, point_ids
from mimodb.store.connection import Store
from mimodb.store.enqueue import place, stored_orders
from mimodb.store.points import add_tallies, lock_points
from mimodb.store.statements import chunks, insert_new
from mimodb.store.versions import add_probes, probes_where

_References = dict[str | None, str]


@dataclass(frozen=True)
class Merged:
    """Blocks that were copied, that both databases had, and that the source had not finished."""

    copied: int
    shared: int
    queued: int


def merge(target: Store, source: Store) -> Merged:
    with source.reading() as theirs, target.writing(exclusive=True) as ours:
        references = _copy_assets(theirs, ours)
        curves = {id_: _renamed(curve, references) for id_, curve in curves_where(theirs, any_age=True).items()}
        has_probes = inspect(theirs).has_table(m.Probe.__tablename__)  # the first schema has none, and no dates
        if has_probes:
            curves = _with_our_versions(curves, _copy_probes(theirs, ours, references))
        orders = stored_orders(theirs, curves)
        ids = point_ids(ours, [order.point for order in orders.values()])
        moved = {id_: ids[order.point] for id_, order in orders.items()}
        members = theirs.execute(select(m.StudyPoint.study, m.StudyPoint.point_id))
        insert_new(ours, m.StudyPoint, ({"study": study, "point_id": moved[id_]} for study, id_ in members))
        if has_probes:
            _copy_dates(theirs, ours, curves)
        copied, shared = _copy_tallies(theirs, ours, moved)
        return Merged(copied, shared, place(ours, list(orders.values()), ids).blocks)


def _copy_probes(theirs: Connection, ours: Connection, references: _References) -> dict[tuple[str, str], str]:
    """Returns the target's name for each probed version: that of one which behaves alike, or else one that is free."""
    here, there = (
        _by_version(
            replace(probe, link=_local_link(probe.link, references)) for probe in probes_where(each, any_age=True)
        )
        for each in (ours, theirs)
    )
    names = {}
    for (demodulator, version), probes in there.items():
        verdicts = {
            name: [is_same(own[place].data, probes[place].data) for place in own.keys() & probes.keys()]
            for (other, name), own in here.items()
            if other == demodulator
        }
        alike = sorted((name != version, name) for name, same in verdicts.items() if same and all(same))
        name = alike[0][1] if alike else version
        if not all(verdicts.get(name, [])):
            name = name_of(next(iter(probes.values())).data, {*verdicts, *(taken for _, taken in there)})
        add_probes(ours, [replace(probe, version=name) for probe in probes.values()])
        names[demodulator, version] = name
    return names


def _by_version(probes: Iterable[Probe]) -> dict[tuple[str, str], dict[tuple[Link, float], Probe]]:
    found: dict[tuple[str, str], dict[tuple[Link, float], Probe]] = {}
    for probe in probes:
        found.setdefault((probe.demodulator, probe.version), {})[probe.link, probe.snr_db] = probe
    return found


def _with_our_versions(curves: dict[int, Curve], names: dict[tuple[str, str], str]) -> dict[int, Curve]:
    def local(curve: Curve) -> Curve:
        own = curve.demodulator_version
        return replace(curve, version=curve.version.removesuffix(own) + names.get((curve.demodulator, own), own))

    return {id_: local(curve) for id_, curve in curves.items()}


def _copy_dates(theirs: Connection, ours: Connection, curves: dict[int, Curve]) -> None:
    asked = theirs.execute(select(m.Curve.id, m.Curve.asked_at))
    if rows := [{"curve": curves[id_].key, "moment": moment} for id_, moment in asked]:
        older = m.Curve.key == bindparam("curve"), m.Curve.asked_at < bindparam("moment")
        ours.execute(update(m.Curve).where(*older).values(asked_at=bindparam("moment")), rows)


def _copy_assets(theirs: Connection, ours: Connection) -> _References:
    """Returns the target's reference for each digest; the same data may have another name there."""
    known = {asset.digest for asset in list_assets(ours)}
    for asset in list_assets(theirs):
        if asset.digest not in known:
            row = theirs.execute(select(m.Asset).where(m.Asset.digest == asset.digest)).mappings().one()
            insert_new(ours, m.Asset, [dict(row)])
    return {asset.digest: asset.reference for asset in list_assets(ours)}


def _local_link(link: Link, references: _References) -> Link:
    modulation, channel = (references.get(digest_of(text), text) for text in (link.modulation, link.channel))
    return replace(link, modulation=modulation, channel=channel)


def _renamed(curve: Curve, references: _References) -> Curve:
    code = references.get(digest_of(curve.code), curve.code)
    return replace(curve, link=_local_link(curve.link, references), code=code)


def _copy_tallies(theirs: Connection, ours: Connection, moved: dict[int, int]) -> tuple[int, int]:
    origins = {
        row.id: origin_id(ours, Origin(row.host, row.cpu, row.mimodb_version))
        for row in theirs.execute(select(m.Origin))
    }
    locked, copied, shared = lock_points(ours, moved.values()), 0, 0
    for ids in chunks(moved, 200):
        query = select(m.Tally.point_id, m.Tally.block).where(m.Tally.point_id.in_([moved[id_] for id_ in ids]))
        present = {(point_id, block) for point_id, block in ours.execute(query)}
        tallies = theirs.execute(select(m.Tally).where(m.Tally.point_id.in_(ids)).execution_options(yield_per=500))
        for page in tallies.mappings().partitions():
            rows = [
                {
                    **row,
                    "point_id": moved[row["point_id"]],
                    "origin_id": origins[row["origin_id"]],
                    "computed_at": _in_utc(row["computed_at"]),
                }
                for row in page
                if (moved[row["point_id"]], row["block"]) not in present
            ]
            add_tallies(ours, locked, rows)
            copied, shared = copied + len(rows), shared + len(page) - len(rows)
    return copied, shared


def _in_utc(moment: Any) -> Any:
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
