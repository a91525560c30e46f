"""The registry of demodulators, and the parsing of their names."""

from functools import cache
from importlib.metadata import entry_points
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from mimodb.demod.base import Demodulator, Output
from mimodb.errors import MimodbError, note, unknown
from mimodb.options.names import ALIASES
from mimodb.options.notation import split_options
from mimodb.options.sweeps import descriptions_in

REGISTRY: dict[str, type[Demodulator]] = {}
_Class = TypeVar("_Class", bound=type[Demodulator])


def register(demodulator: _Class) -> _Class:
    """Make a demodulator class available under its `name`. Use this as a class decorator."""
    REGISTRY[demodulator.name] = demodulator
    return demodulator


@cache
def load_entry_points() -> None:
    """Import the plug-ins (users' own demodulators) of installed packages, which registers them."""
    for entry in entry_points(group="mimodb.demodulators"):
        try:
            entry.load()
        except Exception as error:
            note(f"the installed plug-in {entry.name} failed to load: {error}")


def parse(text: str) -> Demodulator:
    """Return the demodulator that a description names. `str` of the result gives the canonical spelling.

    >>> str(parse("FLIP:distance=1"))
    'flip:start=mmse-hard,distance=1'
    """
    name, options = split_options(text)
    if name not in REGISTRY:
        load_entry_points()
    if name not in REGISTRY:
        name = ALIASES.get(name, name)
    if name not in REGISTRY:
        raise MimodbError(f"{unknown('demodulator', name, REGISTRY)}, or load your own with --plugin FILE.py")
    return REGISTRY[name].checked(options, f"{name} parameter")


def parse_list(text: str) -> list[Demodulator]:
    """Return the demodulators of a description that may contain comma-separated lists and ranges.

    A plug-in's text parameter that only looks like a range stays text.
    """
    try:
        return [parse(text)]
    except MimodbError:
        return [parse(description) for description in descriptions_in(text)]


def _start_validator(output: Output) -> BeforeValidator:
    """Return a validator that parses a `start` parameter and requires a demodulator with this kind of output."""

    def validate(value: Any) -> Demodulator:
        start = value if isinstance(value, Demodulator) else parse(value)
        if start.output != output:
            names = ", ".join(name for name, candidate in REGISTRY.items() if candidate.output == output)
            raise MimodbError(f"start must be a {output} demodulator ({names}), got {str(start)!r}")
        return start

    return BeforeValidator(validate)


# These are the types of a `start` parameter, which names the demodulator whose output another one refines.
HardStart = Annotated[Demodulator, _start_validator("hard")]
SoftStart = Annotated[Demodulator, _start_validator("soft")]
