"""The stored demodulators that a description picks: `lsd` every size, `lsd:size=8` one, `mine@1.3f9a…` a version."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, select, tuple_

from mimodb.errors import unknown
from mimodb.experiment.spec import demodulator_version
from mimodb.store import models as m


class Picks(NamedTuple):
    """Pairs of a demodulator and a version."""

    by_name: set[tuple[str, str]]
    by_version: set[tuple[str, str]]


def picks_of(connection: Connection, descriptions: Sequence[str]) -> Picks:
    """No description picks them all."""
    stored = {(name, version) for name, version in connection.execute(select(m.Curve.demodulator, m.Curve.version))}
    picks = Picks(set() if descriptions else stored, set())
    for text in descriptions:
        if found := {pair for pair in stored if _fits(text, pair[0])}:
            picks.by_name.update(found)
            continue
        name, _, version = text.strip().rpartition("@")
        versions = {pair for pair in stored if _fits(name, pair[0])}
        if not versions:
            raise unknown("stored demodulator", text, sorted({name for name, _ in stored}))
        found = {pair for pair in versions if version in (pair[1], demodulator_version(pair[1]))}
        if not found:
            raise unknown("stored version", text, sorted(map("@".join, versions)))
        picks.by_version.update(found)
    return picks


def of_demodulators(pairs: Iterable[tuple[str, str]]) -> ColumnElement[bool]:
    return tuple_(m.Curve.demodulator, m.Curve.version).in_(sorted(set(pairs)))


def _fits(description: str, stored: str) -> bool:
    (name, options), (stored_name, stored_options) = _parts(description), _parts(stored)
    return name == stored_name and options <= stored_options


def _parts(text: str) -> tuple[str, set[str]]:
    name, _, options = "".join(text.lower().split()).partition(":")
    return name, set(filter(None, options.split(",")))
