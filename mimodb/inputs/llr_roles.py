"""Deciding which arrays or columns of a dump have the roles of bits, LLRs, positions and SNRs.

A dump is the LLRs and sent bits from another program. A position is a bit's place in its vector.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mimodb.errors import note
from mimodb.files.finding import Contents, Role, name_key
from mimodb.inputs.llr_formats import looks_like_bits

# Such names suggest a receiver's decisions. Taking those for the sent bits would give a perfect capacity.
_DECISION_NAMES = "rx|hat|(?<!t)est|dec|hard|rec|err"
ROLES = {
    "llr": Role("the LLRs", "--llr-variable", "llrs?", ".*llr.*|.*soft.*|lambda"),
    "bit": Role(
        "the sent bits",
        "--bit-variable",
        "bits?",
        "(?!.*llr|.*soft)(.*bits?|bit.*|codewords?)",
    ),
    "position": Role("the positions", "", "positions?", "pos"),
    "snr_db": Role("the SNR", "", "snrdb", "snr"),
}
_OPTIONAL = "position", "snr_db"
# This maps each role that a file must fill to the name that the user gave for it, or to None.
RequiredRoles = Mapping[str, str | None]


@dataclass(frozen=True)
class DumpOptions:
    """The link's number of layers and bits per symbol, and the user's options for reading an LLR dump."""

    tx: int
    bits_per_symbol: int
    bit_variable: str | None = None
    llr_variable: str | None = None
    llr_layout: str | None = None
    llr_format: str | None = None
    dtype: str | None = None
    bit_dtype: str | None = None


def is_header(required: RequiredRoles, names: list[str]) -> bool:
    """Return whether the cells of a line, `names`, include a column name for each required role."""

    def fills(role: str, name: str) -> bool:
        user_name = required[role]
        return (
            name.lower() == user_name.strip().lower() and not user_name.strip().isdigit()
            if user_name
            else ROLES[role].is_named(name)
        )

    short_names = [name for name in names if name.isascii() and len(name.split()) < 3]
    return len(set(short_names)) >= len(required) and all(
        any(fills(role, name) for name in short_names) for role in required
    )


def assign_roles(
    contents: Contents,
    names: Sequence[str],
    required: RequiredRoles,
    look_up: Callable[[Role, str], str],
    size_of: Callable[[str], int],
    values_of: Callable[[str], np.ndarray],
) -> dict[str, str]:
    """Return the name of the array or column for each role.

    `look_up` resolves a name that the user gave, and the other roles are recognised by their usual names. If the names
    do not help and the file has only as many arrays as are needed, their values tell the bits from the LLRs.
    """
    assignment = {role: look_up(ROLES[role], name) for role, name in required.items() if name}
    for role in _OPTIONAL if "llr" in required else ():
        if candidates := [name for name in names if ROLES[role].is_named(name) and name not in assignment.values()]:
            assignment[role] = contents.find(ROLES[role], candidates)
    for role in (role for role in ("llr", "bit") if role in required and role not in assignment):
        unassigned = [name for name in names if name not in assignment.values() and not ROLES["snr_db"].is_named(name)]
        unassigned = [name for name in unassigned if role == "llr" or not re.search(_DECISION_NAMES, name_key(name))]
        candidates = [name for name in unassigned if ROLES[role].is_named(name)]
        unassigned = [name for name in unassigned if size_of(name) != 1]
        if not candidates and len(unassigned) == len(required.keys() - assignment.keys()):
            is_other = ROLES["bit" if role == "llr" else "llr"].is_named
            candidates = [
                name
                for name in unassigned
                if len(unassigned) == 1 or not (is_other(name) or looks_like_bits(values_of(name)))
            ]
            candidates = candidates or unassigned
        same_size = [lambda name: size_of(name) == size_of(assignment["llr"])] if "llr" in assignment else []
        assignment[role] = contents.find(ROLES[role], candidates, same_size)
    return assignment


def note_roles(
    label: str, assignment: Mapping[str, str], descriptions: Mapping[str, str], is_plain: bool = True
) -> None:
    """Say in a note where each role was read from, unless all names are the standard ones and `is_plain` is true."""
    if not (is_plain and all(ROLES[role].is_exact(name) for role, name in assignment.items())):
        parts = [
            f"{ROLES[role].description}{' in dB' if role == 'snr_db' else ''} from {descriptions[role]}"
            for role in assignment
        ]
        note(f"{label}: {', '.join(parts)}")
