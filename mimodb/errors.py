"""The errors and warnings that users see."""

import difflib
import warnings
from collections.abc import Iterable


class MimodbError(ValueError):
    """Something the user can put right. The message names the cause and the fix."""


class MimodbWarning(UserWarning):
    """Something the user should know about work that goes ahead."""


def note(message: str) -> None:
    warnings.warn(message, MimodbWarning, stacklevel=2)


def unknown(what: str, name: str, known: Iterable[str]) -> MimodbError:
    """Return the error for a misspelt name.

    >>> print(unknown("demodulator", "msme", ["mmse", "zf"]))
    unknown demodulator 'msme'; did you mean 'mmse'? Choose from: mmse, zf
    """
    choices = list(known)
    nearest = difflib.get_close_matches(name, choices, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    listing = f"Choose from: {', '.join(choices)}" if choices else "There are none to choose from"
    return MimodbError(f"unknown {what} {name!r}{hint} {listing}")
