"""Which arrays or columns of a dump hold its bits, LLRs, positions and SNRs."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mimodb.errors import note
from mimodb.files.finding import Contents, Role, name_key
from mimodb.inputs.llr_formats import looks_like_bits

_RECEIVED = "rx|hat|(?<!t)est|dec|hard|rec|err"  # what a receiver made of the bits would give a perfect capacity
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
Given = Mapping[str, str | None]  # the roles that a file must fill, each with any name that the user gave for it


@dataclass(frozen=True)
class DumpReading:
    tx: int
    bits_per_symbol: int
    bit_variable: str | None = None
    llr_variable: str | None = None
    llr_layout: str | None = None
    llr_format: str | None = None
    dtype: str | None = None
    bit_dtype: str | None = None


def is_header(given: Given, names: list[str]) -> bool:
    def fills(role: str, name: str) -> bool:
        own = given[role]
        return name.lower() == own.strip().lower() and not own.strip().isdigit() if own else ROLES[role].is_named(name)

    plain = [name for name in names if name.isascii() and len(name.split()) < 3]
    return len(set(plain)) >= len(given) and all(any(fills(role, name) for name in plain) for role in given)


def assigned(
    contents: Contents,
    names: Sequence[str],
    given: Given,
    named: Callable[[Role, str], str],
    size_of: Callable[[str], int],
    values_of: Callable[[str], np.ndarray],
) -> dict[str, str]:
    """The name for each role. Where names say nothing, a file of just the needed arrays is known by their values."""
    found = {role: named(ROLES[role], name) for role, name in given.items() if name}
    for role in _OPTIONAL if "llr" in given else ():
        if own := [name for name in names if ROLES[role].is_named(name) and name not in found.values()]:
            found[role] = contents.find(ROLES[role], own)
    for role in (role for role in ("llr", "bit") if role in given and role not in found):
        free = [name for name in names if name not in found.values() and not ROLES["snr_db"].is_named(name)]
        free = [name for name in free if role == "llr" or not re.search(_RECEIVED, name_key(name))]
        fitting = [name for name in free if ROLES[role].is_named(name)]
        free = [name for name in free if size_of(name) != 1]
        if not fitting and len(free) == len(given.keys() - found.keys()):
            is_other = ROLES["bit" if role == "llr" else "llr"].is_named
            fitting = [
                name for name in free if len(free) == 1 or not (is_other(name) or looks_like_bits(values_of(name)))
            ]
            fitting = fitting or free
        same_size = [lambda name: size_of(name) == size_of(found["llr"])] if "llr" in found else []
        found[role] = contents.find(ROLES[role], fitting, same_size)
    return found


def say_roles(label: str, found: Mapping[str, str], words: Mapping[str, str], is_plain: bool = True) -> None:
    """Unless the names say it all."""
    if not (is_plain and all(ROLES[role].is_exact(name) for role, name in found.items())):
        parts = [f"{ROLES[role].what}{' in dB' if role == 'snr_db' else ''} from {words[role]}" for role in found]
        note(f"{label}: {', '.join(parts)}")
