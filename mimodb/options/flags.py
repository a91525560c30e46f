"""Declaring a setting once, as a typed keyword argument and as a flag of the command line."""

import inspect
import os
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol, SupportsFloat, TypeVar, get_args

Number = SupportsFloat | str
Numbers = Number | Iterable[Number] | None  # Text may be a comma list or a range: "2,4", "0:2:20"
Names = str | Iterable[str] | None
NamesOrPlugins = str | Callable[..., object] | Iterable[str | Callable[..., object]] | None
Switches = bool | Iterable[bool] | None
File = str | os.PathLike[str]
Files = File | Iterable[File] | None


class Array(Protocol):
    """Anything that converts itself to a NumPy array. This type spares the import of NumPy."""

    def __array__(self) -> Any: ...


NamesOrArrays = str | Array | Iterable[str | Array | complex] | None
_Function = TypeVar("_Function", bound=Callable[..., object])

# These are the titles of the panels in `--help`.
LINK, BUDGET, OUTAGE, BER, EXIT, FILES, CURVES = "Link", "Budget", "Outage", "BER", "EXIT", "Files", "Curves"
SLOT, INTERFERENCE = "NR slot", "Interference"


@dataclass(frozen=True)
class Flag:
    """The description of a setting, for the command line and for the docstrings of the methods that take it.

    Attributes:
        panel: The title of the panel of `--help` in which the flag is listed.
        metavar: The placeholder for the value, such as "N" or "DB". If it is empty, the flag is a switch.
        help: The help text, which must make sense alone, both in the terminal and in Python.
        repeats: Whether the flag may be given several times.
        other_spelling: A second name of the flag, with its dashes.
        filter_help: The help text of a link's flag where it selects stored results, and so has no default.
    """

    panel: str
    metavar: str
    help: str
    repeats: bool = True
    other_spelling: str = ""
    filter_help: str = ""


def flag_of(key: str) -> str:
    """Return the flag of a keyword argument, such as `--known-noise` for `known_noise`."""
    return f"--{key.replace('_', '-')}"


def parameters_and_flags(function: Callable[..., object]) -> tuple[list[inspect.Parameter], dict[str, Flag]]:
    """Return a function's named parameters, and the `Flag` of each key of its `**settings: Unpack[...]`.

    If that parameter is named `**filters`, each flag that has a `filter_help` gets it as its help.
    """
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters or parameters[-1].kind is not inspect.Parameter.VAR_KEYWORD:
        return parameters, {}
    keywords = parameters.pop()
    annotation = keywords.annotation
    settings = get_args(eval(annotation, function.__globals__) if isinstance(annotation, str) else annotation)[0]
    flags = {key: get_args(hint)[1] for key, hint in settings.__annotations__.items()}
    if keywords.name == "filters":
        flags = {key: replace(flag, help=flag.filter_help or flag.help) for key, flag in flags.items()}
    return parameters, flags


class _SettingParameter(inspect.Parameter):
    """A keyword argument that a method takes through its `**settings`."""


class _ShortSignature(inspect.Signature):
    """A signature that holds every key of `**settings`, but is printed without those keys and without types."""

    def format(self, **_: object) -> str:
        """Return the signature as text. `help` calls this from Python 3.13 on, and `str` before that."""
        named = [item for item in self.parameters.values() if not isinstance(item, _SettingParameter)]
        return str(inspect.Signature([item.replace(annotation=item.empty) for item in named]))

    __str__ = format


def spelt_out(method: _Function) -> _Function:
    """Add the keys of a method's `**settings: Unpack[...]` to its docstring and its signature. This is a decorator.

    `help` and notebooks do not read `Unpack`. The docstring gets each key with the help text of its flag, at the end of
    the `Args:` section, which `Returns:` must follow. The signature gets the keys so that notebooks complete them.
    """
    flags = parameters_and_flags(method)[1]
    signature = inspect.signature(method)
    *named, settings = signature.parameters.values()
    keys = [_SettingParameter(key, inspect.Parameter.KEYWORD_ONLY, default=None) for key in flags]
    method.__signature__ = _ShortSignature(  # type: ignore[attr-defined]
        [*named, *keys, settings], return_annotation=signature.return_annotation
    )
    wrapper = textwrap.TextWrapper(112, initial_indent=" " * 4, subsequent_indent=" " * 8, break_on_hyphens=False)
    entries = "\n".join(wrapper.fill(f"{key} ({flag.metavar or 'bool'}): {flag.help}") for key, flag in flags.items())
    method.__doc__ = (inspect.getdoc(method) or "").replace("\n\nReturns:", f"\n{entries}\n\nReturns:")
    return method
