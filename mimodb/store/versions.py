"""The stored versions of demodulators: how each is recognised, what it has computed, and which was enqueued last.

A version of a plug-in is recognised by its probes, which are its LLRs for some fixed vectors on one link at one SNR. A
curve is one experiment with one demodulator on one link, and a point is a curve at one SNR. A tally is the raw result
of one block, or batch, of a point's samples; for a capacity, it is a histogram of LLRs.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, func, select, update

from mimodb.chain.link import Link
from mimodb.spec.curves import IMPORTED, Point, demodulator_version
from mimodb.spec.records import Probe
from mimodb.store import models as m
from mimodb.store.catalog import LINK_COLUMNS, curves_where, link_ids, stored_columns
from mimodb.store.connection import Store
from mimodb.store.statements import among, chunks, insert_new, now


@dataclass
class Version:
    """One version of a demodulator."""

    name: str
    probes: dict[Link, dict[float, bytes]] = field(default_factory=dict)  # the probes' LLRs, by link and SNR in dB
    computed: dict[Link, list[int]] = field(default_factory=dict)  # the ids of the curves that have tallies, by link


class StoredTally(NamedTuple):
    """The tally of one block, with the block's point and number."""

    point: Point
    block: int
    data: bytes


def probes_where(connection: Connection, *conditions: ColumnElement[bool], any_schema: bool = False) -> list[Probe]:
    """Return the probes that meet the conditions. With `any_schema`, columns that links lack get their defaults."""
    link_columns = stored_columns(connection, LINK_COLUMNS) if any_schema else LINK_COLUMNS
    query = select(m.Probe.demodulator, m.Probe.version, m.Probe.snr_db, m.Probe.data, *link_columns).join(m.Link)
    return [
        Probe(
            demodulator=row["demodulator"],
            version=row["version"],
            link=Link.of(row),
            snr_db=row["snr_db"],
            data=row["data"],
        )
        for row in connection.execute(query.where(*conditions)).mappings()
    ]


def add_probes(connection: Connection, probes: Sequence[Probe]) -> None:
    """Store the probes that are new.

    A version's first probe on a link at an SNR is never replaced, so that small changes cannot add up unnoticed.
    """
    links = link_ids(connection, [probe.link for probe in probes])
    rows = (
        {key: value for key, value in vars(p).items() if key != "link"} | {"link_id": links[p.link]} for p in probes
    )
    insert_new(connection, m.Probe, rows)


def stored_versions(store: Store, demodulator: str) -> list[Version]:
    """Return the stored versions of a demodulator, the most recently enqueued first."""
    of_demodulator = m.Curve.demodulator == demodulator
    with store.reading() as connection:
        versions = {name: Version(name) for _, name in newest_first(connection, of_demodulator)}
        for probe in probes_where(connection, m.Probe.demodulator == demodulator):
            version = versions.setdefault(probe.version, Version(probe.version))
            version.probes.setdefault(probe.link, {})[probe.snr_db] = probe.data
        has_tallies = m.Curve.id.in_(select(m.Point.curve_id).where(m.Point.blocks_done > 0))
        for id_, curve in curves_where(connection, of_demodulator, has_tallies, m.Curve.version != IMPORTED).items():
            versions[curve.demodulator_version].computed.setdefault(curve.link, []).append(id_)
    return list(versions.values())


def newest_first(connection: Connection, *conditions: ColumnElement[bool]) -> list[tuple[str, str]]:
    """Return the (demodulator, demodulator's version) pairs of curves, the most recently enqueued first.

    Only the curves that meet the conditions count, and those whose LLRs were imported from a file never do.
    """
    names = m.Curve.demodulator, m.Curve.version
    query = select(*names).where(m.Curve.version != IMPORTED, *conditions).group_by(*names)
    rows = connection.execute(query.order_by(func.max(m.Curve.asked_at).desc(), func.max(m.Curve.id).desc()))
    return list(dict.fromkeys((row.demodulator, demodulator_version(row.version)) for row in rows))


def mark_asked(connection: Connection, curve_ids: Iterable[int]) -> None:
    """Record that these curves were enqueued just now."""
    for ids in chunks(sorted(set(curve_ids))):
        connection.execute(update(m.Curve).where(m.Curve.id.in_(ids)).values(asked_at=now(connection)))


def first_and_last_histogram(store: Store, curve_ids: Collection[int]) -> list[StoredTally]:
    """Return the earliest and the latest tally of the capacity curves among these, or fewer if there are fewer."""
    with store.reading() as connection:
        curves = curves_where(connection, among(connection, m.Curve.id, curve_ids), m.Curve.kind == "capacity")
        query = select(m.Point.curve_id, m.Point.snr_db, m.Tally.block, m.Tally.data).join(m.Tally)
        query = query.where(among(connection, m.Point.curve_id, curves))
        age = m.Tally.computed_at, m.Tally.block, m.Tally.point_id
        ends = [connection.execute(query.order_by(*order).limit(1)).first() for order in (age, [c.desc() for c in age])]
    return [
        StoredTally(Point(curves[row.curve_id], row.snr_db), row.block, row.data)
        for row in dict.fromkeys(filter(None, ends))
    ]
