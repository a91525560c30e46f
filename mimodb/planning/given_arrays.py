"""Arrays that a caller gives in place of a channel file or a constellation's table."""

from numbers import Integral

import numpy as np

from mimodb.errors import MimodbError
from mimodb.options.arguments import is_numeric

ARRAY_KEYS = {"channel": ("file", 3), "modulation": ("table", 1)}  # with the axes of one that is more than a part


def with_stand_ins(key: str, value: object, arrays: dict[str, object]) -> object:
    """Descriptions such as `file:array` take the arrays' places, and those go into `arrays`. A list is a sweep."""
    kind, axes = ARRAY_KEYS[key]
    is_list = isinstance(value, list | tuple)
    members = list(value) if isinstance(value, list | tuple) else [value]
    if is_list and is_numeric(value) and not any(getattr(each, "ndim", 0) >= axes for each in members):
        members = [value]
    if not any(map(is_numeric, members)):
        return value
    for i, each in enumerate(members):
        if is_numeric(each):
            if key == "modulation" and _are_orders(each):
                raise MimodbError(f"modulation is a name such as '16qam', or complex points, got {each!r}")
            members[i] = name = f"{kind}:array{i + 1 if len(members) > 1 else ''}"
            arrays[name] = each
    return members


def _are_orders(values: object) -> bool:
    items = values.tolist() if isinstance(values, np.ndarray) else values
    return isinstance(items, list | tuple) and all(isinstance(item, Integral) and int(item) > 1 for item in items)
