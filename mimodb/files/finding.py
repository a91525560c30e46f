"""Which array or column of a file is meant. Every reader asks in this one way."""

import re
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from mimodb.errors import MimodbError

_MOST_LISTED = 20
Test = Callable[[str], bool]


def name_key(name: str) -> str:
    """Of a path's last part. `SNR (dB)` and `run(2).snr_db` have the same key."""
    last = re.split(r"[./](?=[^\W\d])(?![^(\[]*[)\]])", re.sub(r"\{[\d:x]+\}|\([\d:x]+\)", "", name))[-1]
    return re.sub(r"[^a-z0-9]", "", last.lower())


@dataclass(frozen=True)
class Role:
    what: str
    flag: str  # that names it
    exact: str  # patterns for `name_key`
    alias: str = "(?!)"

    def is_exact(self, name: str) -> bool:
        return bool(re.fullmatch(self.exact, name_key(name)))

    def is_named(self, name: str) -> bool:
        return self.is_exact(name) or bool(re.fullmatch(self.alias, name_key(name)))


@dataclass(frozen=True)
class Contents:
    label: str
    held: Mapping[str, object]  # each prints as what it is, such as "4 × 2 × 12 complex64"

    def error(self, problem: str, advice: str = "") -> MimodbError:
        listed = [f"  {name}: {what}" for name, what in islice(self.held.items(), _MOST_LISTED)]
        if len(self.held) > _MOST_LISTED:
            listed.append(f"  and {len(self.held) - _MOST_LISTED} more")
        holds = ["It holds:", *listed] if listed else ["It holds nothing."]
        return MimodbError("\n".join(filter(None, [f"{self.label} {problem}. {holds[0]}", *holds[1:], advice])))

    def named(self, role: Role, given: str, names: Iterable[str]) -> str:
        """By its whole path or, if that leaves no doubt, by its end, in any case."""
        wanted, known = given.strip().strip("/"), list(names)
        ending = re.compile(rf"(?is)(.*[./])?{re.escape(wanted)}")
        found = [wanted] if wanted in known else [name for name in known if ending.fullmatch(name)]
        if len(found) != 1:
            problem = f"has several variables {given!r}" if found else f"has no numbers under the name {given!r}"
            raise self.error(problem, f"Give one of those as {role.flag}.")
        return found[0]

    def find(self, role: Role, fitting: Sequence[str], before: Iterable[Test] = (), after: Iterable[Test] = ()) -> str:
        """The one that is left, as those drop out that fail a test which another passes.

        Between the tests `before` and `after`, an exact name beats an alias, and an alias any other name.
        """
        if not fitting:
            raise self.error(f"has nothing that could be {role.what}", f"If one of those is, name it with {role.flag}.")
        for test in [*before, role.is_exact, role.is_named, *after]:
            fitting = list(filter(test, fitting)) or fitting if len(fitting) > 1 else fitting
        if len(fitting) > 1:
            flags = " or ".join(f"{role.flag} {shlex.quote(name)}" for name in fitting[:4])
            raise self.error(f"has several arrays that could be {role.what}", f"Choose with {flags}.")
        return fitting[0]
