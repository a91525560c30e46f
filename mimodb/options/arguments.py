"""Converting the arguments of the Python API to plain Python values.

The converters also accept NumPy's types. For a wrong type, they raise a MimodbError that gives the argument's `name`.
"""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from numbers import Number
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from mimodb.errors import MimodbError

if TYPE_CHECKING:
    import numpy as np

_Value = TypeVar("_Value")
Reader = Callable[[str, Any], _Value]  # converts an argument, given its name (for errors) and its value
_DURATION = r"(\d+(?:\.\d*)?|\.\d+)(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:ours?)?|d(?:ays?)?)"
PLUGIN_FUNCTIONS: dict[tuple[str, str], object] = {}  # by the kind of plug-in and its name
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def native(value: Any) -> Any:
    """Convert a NumPy or pandas scalar or array to a Python value or list, and return anything else unchanged.

    A float16 or float32 becomes the decimal that it prints as, so that 0.1 stays 0.1. A plug-in's function becomes its
    name, also within a list or tuple.
    """
    if callable(value):
        return _plugin_name(value)
    if isinstance(value, list | tuple) and any(map(callable, value)):
        return list(map(native, value))
    if getattr(getattr(value, "dtype", None), "name", "") in ("float16", "float32"):
        return value.astype(str).astype(float).tolist()
    return value.tolist() if hasattr(value, "tolist") else value


def _plugin_name(function: object) -> str:
    """Return the name under which a function is registered as a plug-in."""
    names = [name for (_, name), registered in PLUGIN_FUNCTIONS.items() if registered == function]
    title = getattr(function, "__name__", repr(function))
    if not names:
        raise MimodbError(
            f"{title} is not a plug-in, or a later one has taken its name; put @mimodb.demodulator or "
            "@mimodb.estimator above the function"
        )
    if len(names) > 1:
        raise MimodbError(f"{title} is registered as {' and '.join(names)}; give one of these names instead")
    return names[0]


def is_numeric(value: object) -> bool:
    """Return whether a value is an array or tensor of numbers, or a non-empty (nested) list or tuple of numbers."""
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(item, Number) or is_numeric(item) for item in value)
    return hasattr(value, "__array__") and getattr(getattr(value, "dtype", None), "kind", "f") not in "OSU"


def _scalar(value: object) -> Any:
    """Convert a value as `native` does, and unwrap an array that has a single element."""
    plain = native(value)
    return plain[0] if plain is not value and isinstance(plain, list) and len(plain) == 1 else plain


def _type_error(name: str, expected: str, value: object) -> MimodbError:
    return MimodbError(f"{name} must be {expected}, got {value!r}")


def number(name: str, value: object) -> float:
    """Return a number, or its text, as a float. Booleans are refused."""
    plain = _scalar(value)
    try:
        if not isinstance(plain, bool | bytes):
            return float(plain)
    except (TypeError, ValueError, OverflowError):
        pass
    raise _type_error(name, "a number", value)


def integer(name: str, value: object) -> int:
    """Return a whole number, or a text of digits, as an int. Booleans are refused."""
    plain = _scalar(value)
    if isinstance(plain, str) and plain.strip().isdecimal():
        return int(plain)
    if isinstance(plain, bool) or not (isinstance(plain, int) or (isinstance(plain, float) and plain.is_integer())):
        raise _type_error(name, "a whole number", value)
    return int(plain)


def seconds(name: str, value: object) -> float:
    """Return a duration in seconds, given as a number of seconds, a `timedelta`, or text with units.

    >>> seconds("limit", "1h 30m"), seconds("limit", "45")
    (5400.0, 45.0)
    """
    plain = _scalar(value)
    if isinstance(plain, timedelta):
        return plain.total_seconds()
    if not (isinstance(plain, str) and re.search("[a-df-zA-DF-Z]", plain)):  # An e is an exponent, not a unit.
        return number(name, value)
    if not re.fullmatch(f"(?:{_DURATION})+", compact := "".join(plain.lower().split())):
        raise _type_error(name, "a time such as 30s, 10m or 2h", value)
    return sum(float(count) * _UNITS[unit[0]] for count, unit in re.findall(_DURATION, compact))


def text(name: str, value: object) -> str:
    """Return an argument that must be a string."""
    if not isinstance(plain := _scalar(value), str):
        raise _type_error(name, "text", value)
    return str(plain)


def flag(name: str, value: object) -> bool:
    """Return a boolean, an integer or None as a bool."""
    if not isinstance(plain := _scalar(value), int | None):
        raise _type_error(name, "True or False", value)
    return bool(plain)


def path(name: str, value: object) -> Path:
    """Return a string or a path-like object as a `Path`."""
    plain = _scalar(value)
    if not isinstance(plain, str | os.PathLike) or "\0" in os.fsdecode(plain):
        raise _type_error(name, "a path", value)
    return Path(os.fsdecode(plain))


def array(name: str, value: Any) -> "np.ndarray":
    """Return an argument as a NumPy array. A PyTorch tensor may have gradients, any precision and any device."""
    import numpy as np  # It is imported here so that `--help` stays quick.

    try:
        if hasattr(value, "requires_grad"):
            is_half = value.is_floating_point() and value.element_size() < 4  # NumPy has no bfloat16.
            value = (value.float() if is_half else value).numpy(force=True)
        return np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise MimodbError(f"{name} must be an array of numbers, with rows of equal length: {error}") from None


def optional(read: Reader[_Value], name: str, value: object) -> _Value | None:
    """Convert an argument with `read`, unless it is None."""
    return None if value is None else read(name, value)


def several(read: Reader[_Value], name: str, value: object) -> list[_Value]:
    """Return a list of the values of an argument, converted with `read`. It may be None, one value, or an iterable."""
    values = native(value)
    if values is None:
        return []
    is_many = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    return [read(name, item) for item in (values if is_many else [values])]
