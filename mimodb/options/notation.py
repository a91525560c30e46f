"""The `name:key=value,key=value` notation of demodulators, channels and codes."""

import re
from collections.abc import Mapping

from mimodb.errors import MimodbError

_LONGEST = 1000
_DASHES = str.maketrans(dict.fromkeys("−‐‑‒–—", "-"))


def tidy(text: object) -> str:
    """Return a name or number as typed, without case, spaces or typographic dashes."""
    return "".join(str(text).translate(_DASHES).lower().split())


def split_options(text: str) -> tuple[str, dict[str, str]]:
    """Split a description into its name and options. Parentheses keep a nested description whole.

    >>> split_options("Flip: start=(linf-hard:qr=full), distance=2")
    ('flip', {'start': 'linf-hard:qr=full', 'distance': '2'})
    """
    if len(text) > _LONGEST or re.search("[\ud800-\udfff]", text):
        raise MimodbError(f"a description is valid text of up to {_LONGEST} characters, got {text[:60]!r}")
    name, _, rest = tidy(text).partition(":")
    options: dict[str, str] = {}
    for item in filter(None, re.split(r",(?![^()]*\))", rest)):
        key, _, value = item.partition("=")
        if not key or not value:
            raise MimodbError(f"write options as {name}:key=value,key=value, got {text!r}")
        if key in options:
            raise MimodbError(f"give the option {key!r} only once, got {text!r}")
        options[key] = value[1:-1] if value.startswith("(") and value.endswith(")") else value
    return name, options


def join_options(name: str, options: Mapping[str, object]) -> str:
    """The inverse of `split_options`."""
    values = {key: plain(value) for key, value in options.items()}
    items = [f"{key}=({value})" if ":" in value else f"{key}={value}" for key, value in values.items()]
    return f"{name}:{','.join(items)}" if items else name


def plain(value: object) -> str:
    """Return a value's shortest exact spelling: 8.0 is `8`."""
    return str(value + 0.0).removesuffix(".0") if isinstance(value, float) else str(value)
