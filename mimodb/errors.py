"""The errors and warnings that users see."""

import difflib
import warnings
from collections.abc import Iterable


class MimodbError(ValueError):
    """An error that the user can put right. The message names the cause and the fix."""


class MimodbWarning(UserWarning):
    """A warning about something that the user should know, although the work goes ahead."""


def note(message: str) -> None:
    """Show a message to the user, as a `MimodbWarning`."""
    warnings.warn(message, MimodbWarning, stacklevel=2)


def unknown(category: str, name: str, valid_names: Iterable[str]) -> MimodbError:
    """Return the error for a `name` that is none of the `valid_names`. `category` says what it should have named.

    >>> print(unknown("demodulator", "msme", ["mmse", "zf"]))
    unknown demodulator 'msme'; did you mean 'mmse'? Choose from: mmse, zf
    """
    choices = list(valid_names)
    nearest = difflib.get_close_matches(name, choices, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    listing = f"Choose from: {', '.join(choices)}" if choices else "There are none to choose from"
    return MimodbError(f"unknown {category} {name!r}{hint} {listing}")
