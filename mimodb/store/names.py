"""Finding the stored demodulators that a user's description picks.

`lsd` picks the list sphere decoder with every list size, `lsd:size=8` picks one size, and `mine@1.3f9a…` picks one
version of the plug-in `mine`. A stored curve's version reads `REVISION.DEMODULATOR_VERSION`, where the revision is that
of the simulation. A user may give either all of it or only the demodulator's part.
"""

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
    """The stored (demodulator, curve's version) pairs that some descriptions pick."""

    by_name: set[tuple[str, str]]  # all versions of the demodulators that were described without a version
    by_version: set[tuple[str, str]]  # the versions that were named after an @


def picks_of(connection: Connection, descriptions: Sequence[str]) -> Picks:
    """Return what the descriptions pick, which is everything if there are none. Raise if one picks nothing."""
    stored = {
        (row.demodulator, row.version) for row in connection.execute(select(m.Curve.demodulator, m.Curve.version))
    }
    picks = Picks(set() if descriptions else stored, set())
    names = {name for name, _ in stored}
    for description in descriptions:
        for text in [description] if _matching_names(description, names) else descriptions_in(description):
            if matches := _matching_names(text, names):
                picks.by_name.update(pair for pair in stored if pair[0] in matches)
                continue
            name, _, version = text.strip().rpartition("@")
            if not (matches := _matching_names(name, names)):
                raise unknown("stored demodulator", text, sorted(names))
            versions = {pair for pair in stored if pair[0] in matches}
            if not (chosen := {pair for pair in versions if version in (pair[1], demodulator_version(pair[1]))}):
                raise unknown("stored version", text, sorted(map("@".join, versions)))
            picks.by_version.update(chosen)
    return picks


def _matching_names(description: str, names: set[str]) -> set[str]:
    """Return the `names` that fit a description. If none does, read its name as an alias, as "lmmse" is of "mmse"."""
    head, colon, options = description.strip().lower().partition(":")
    spellings = description, ALIASES.get(head, head) + colon + options
    return next((matches for text in spellings if (matches := {name for name in names if fits(text, name)})), set())


def of_demodulators(connection: Connection, pairs: Iterable[tuple[str, str]]) -> ColumnElement[bool]:
    """Return the SQL condition that a curve has one of these (demodulator, version) pairs."""
    return among(connection, m.Curve.demodulator + "@" + m.Curve.version, set(map("@".join, pairs)))


def fits(description: str, stored: str) -> bool:
    """Return whether `stored` has the name of `description`, and all of its options."""
    (name, options), (stored_name, stored_options) = _name_and_options(description), _name_and_options(stored)
    return name == stored_name and options <= stored_options


def _name_and_options(text: str) -> tuple[str, set[str]]:
    """Split "name:a=1,b=2" into the name and the set of options, ignoring case and spaces."""
    name, _, options = "".join(text.lower().split()).partition(":")
    return name, set(filter(None, options.split(",")))
