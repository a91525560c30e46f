"""Arguments of the Python API as plain Python values. NumPy's will do, and a wrong type is a clear error."""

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
Reader = Callable[[str, Any], _Value]
_DURATION = r"(\d+(?:\.\d*)?|\.\d+)(s(?:ec(?:ond)?s?)?|m(?:in(?:ute)?s?)?|h(?:ours?)?|d(?:ays?)?)"
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}


def native(value: Any) -> Any:
    """NumPy's and pandas' scalars and arrays as Python's. A float32 is the decimal that it prints as."""
    if getattr(getattr(value, "dtype", None), "name", "") in ("float16", "float32"):
        return value.astype(str).astype(float).tolist()
    return value.tolist() if hasattr(value, "tolist") else value


def is_numeric(value: object) -> bool:
    """Whether it is an array or a tensor of numbers, or lists of numbers."""
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(item, Number) or is_numeric(item) for item in value)
    return hasattr(value, "__array__") and getattr(getattr(value, "dtype", None), "kind", "f") not in "OSU"


def _one(value: object) -> Any:
    plain = native(value)
    return plain[0] if plain is not value and isinstance(plain, list) and len(plain) == 1 else plain


def _wrong(name: str, expected: str, value: object) -> MimodbError:
    return MimodbError(f"{name} must be {expected}, got {value!r}")


def number(name: str, value: object) -> float:
    plain = _one(value)
    try:
        if not isinstance(plain, bool | bytes):
            return float(plain)
    except (TypeError, ValueError, OverflowError):
        pass
    raise _wrong(name, "a number", value)


def integer(name: str, value: object) -> int:
    plain = _one(value)
    if isinstance(plain, str) and plain.strip().isdecimal():
        return int(plain)
    if isinstance(plain, bool) or not (isinstance(plain, int) or (isinstance(plain, float) and plain.is_integer())):
        raise _wrong(name, "a whole number", value)
    return int(plain)


def seconds(name: str, value: object) -> float:
    """A number of them, a `timedelta`, or text with units.

    >>> seconds("limit", "1h 30m"), seconds("limit", "45")
    (5400.0, 45.0)
    """
    plain = _one(value)
    if isinstance(plain, timedelta):
        return plain.total_seconds()
    if not (isinstance(plain, str) and re.search("[a-df-zA-DF-Z]", plain)):
        return number(name, value)
    if not re.fullmatch(f"(?:{_DURATION})+", spelt := "".join(plain.lower().split())):
        raise _wrong(name, "a time such as 30s, 10m or 2h", value)
    return sum(float(count) * _UNITS[unit[0]] for count, unit in re.findall(_DURATION, spelt))


def text(name: str, value: object) -> str:
    if not isinstance(plain := _one(value), str):
        raise _wrong(name, "text", value)
    return str(plain)


def flag(name: str, value: object) -> bool:
    if not isinstance(plain := _one(value), int | None):
        raise _wrong(name, "True or False", value)
    return bool(plain)


def path(name: str, value: object) -> Path:
    plain = _one(value)
    if not isinstance(plain, str | os.PathLike) or "\0" in os.fsdecode(plain):
        raise _wrong(name, "a path", value)
    return Path(os.fsdecode(plain))


def array(name: str, value: object) -> "np.ndarray":
    import numpy as np  # not at the top, so that `--help` stays quick

    try:
        return np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise MimodbError(f"{name} must be an array of numbers, with rows of equal length: {error}") from None


def optional(read: Reader[_Value], name: str, value: object) -> _Value | None:
    return None if value is None else read(name, value)


def several(read: Reader[_Value], name: str, value: object) -> list[_Value]:
    """None, one value or many, as a list."""
    values = native(value)
    if values is None:
        return []
    is_many = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    return [read(name, each) for each in (values if is_many else [values])]
