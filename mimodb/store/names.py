"""The stored demodulators that a description picks: `lsd` every size, `lsd:size=8` one, `mine@1.3f9a…` a version."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, select

from mimodb.errors import unknown
from mimodb.options.names import ALIASES
from mimodb.options.sweeps import descriptions_in
from mimodb.spec.curves import demodulator_version
from mimodb.store import models as m
from mimodb.store.statements import among


class Picks(NamedTuple):
    """Pairs of a demodulator and a version."""

    by_name: set[tuple[str, str]]
    by_version: set[tuple[str, str]]


def picks_of(connection: Connection, descriptions: Sequence[str]) -> Picks:
    """No description picks them all."""
    stored = {(name, version) for name, version in connection.execute(select(m.Curve.demodulator, m.Curve.version))}
    picks = Picks(set() if descriptions else stored, set())
    names = {name for name, _ in stored}
    for whole in descriptions:
        for text in [whole] if _named(whole, names) else descriptions_in(whole):
            if found := _named(text, names):
                picks.by_name.update(pair for pair in stored if pair[0] in found)
                continue
            name, _, version = text.strip().rpartition("@")
            if not (found := _named(name, names)):
                raise unknown("stored demodulator", text, sorted(names))
            versions = {pair for pair in stored if pair[0] in found}
            if not (chosen := {pair for pair in versions if version in (pair[1], demodulator_version(pair[1]))}):
                raise unknown("stored version", text, sorted(map("@".join, versions)))
            picks.by_version.update(chosen)
    return picks


def _named(description: str, names: set[str]) -> set[str]:
    """By the field's other name, if nothing stored has this one."""
    head, colon, options = description.strip().lower().partition(":")
    spellings = description, ALIASES.get(head, head) + colon + options
    return next((found for text in spellings if (found := {name for name in names if fits(text, name)})), set())


def of_demodulators(connection: Connection, pairs: Iterable[tuple[str, str]]) -> ColumnElement[bool]:
    return among(connection, m.Curve.demodulator + "@" + m.Curve.version, set(map("@".join, pairs)))


def fits(description: str, stored: str) -> bool:
    """Whether it has that name, and all of those options."""
    (name, options), (stored_name, stored_options) = _parts(description), _parts(stored)
    return name == stored_name and options <= stored_options


def _parts(text: str) -> tuple[str, set[str]]:
    name, _, options = "".join(text.lower().split()).partition(":")
    return name, set(filter(None, options.split(",")))
