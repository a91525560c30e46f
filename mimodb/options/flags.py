"""Declaring a setting once, as a typed keyword argument and as a flag of the command line."""

import inspect
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, SupportsFloat, TypeVar, get_args

Number = SupportsFloat | str
Numbers = Number | Iterable[Number] | None  # text may be a comma list or a range: "2,4", "0:2:20"
Names = str | Iterable[str] | None
Switches = bool | Iterable[bool] | None
File = str | os.PathLike[str]
Files = File | Iterable[File] | None


class Array(Protocol):
    def __array__(self) -> Any: ...


NamesOrArrays = str | Array | Iterable[str | Array | complex] | None
_Function = TypeVar("_Function", bound=Callable[..., object])

LINK, BUDGET, OUTAGE, BER, EXIT, FILES, CURVES = "Link", "Budget", "Outage", "BER", "EXIT", "Files", "Curves"


@dataclass(frozen=True)
class Flag:
    """How a setting looks on the command line. Without a `metavar`, it is a switch."""

    panel: str
    metavar: str
    help: str
    repeats: bool = True
    other_spelling: str = ""


def flag_of(key: str) -> str:
    """Return the flag of a keyword argument, such as `--known-noise` for `known_noise`."""
    return f"--{key.replace('_', '-')}"


def unpacked(function: Callable[..., object]) -> tuple[list[inspect.Parameter], dict[str, object]]:
    """A function's named parameters, and the annotated keys of its `**settings: Unpack[...]`."""
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters or parameters[-1].kind is not inspect.Parameter.VAR_KEYWORD:
        return parameters, {}
    annotation = parameters.pop().annotation
    keys = get_args(eval(annotation, function.__globals__) if isinstance(annotation, str) else annotation)[0]
    return parameters, keys.__annotations__


def spelt_out(method: _Function) -> _Function:
    """Decorator: show `**settings` key by key to `help` and to notebooks, which do not read `Unpack`."""
    named, keys = unpacked(method)
    named += [inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None) for key in keys]
    method.__signature__ = inspect.signature(method).replace(parameters=named)  # type: ignore[attr-defined]
    return method
