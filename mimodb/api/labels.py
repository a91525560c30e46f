"""The texts that a user gives to curves, for legends and tables."""

from collections.abc import Iterable, Mapping
from contextlib import suppress

from mimodb.api.base import warn
from mimodb.errors import MimodbError
from mimodb.options.arguments import several, text


def legend_entries(labels: object, curve_names: set[str]) -> dict[str, str]:
    """Return the user's legend entries by curve name, and warn of those that match no curve.

    `labels` is a mapping, or texts such as "kbest:k=16=K-best, K = 16". Both the name and the entry may contain "=", so
    a text is split at every "=" in turn, and the splits that name a curve are kept.
    """
    readings: Iterable[list[tuple[str, str]]]
    if isinstance(labels, Mapping):
        readings = ([(text("a key of labels", key), text("a label", value))] for key, value in labels.items())
    else:
        items = several(text, "labels", labels)
        readings = ([(item[:i], item[i + 1 :]) for i, char in enumerate(item) if char == "="] for item in items)
    entries: dict[str, str] = {}
    for pairs in readings:
        if not pairs:
            raise MimodbError("write a label as NAME=TEXT, such as kbest:k=16=K-best")
        if matches := {name: value for key, value in pairs if (name := _stored_name(key, curve_names))}:
            entries |= matches
        else:
            warn(
                f"no curve is named {pairs[0][0]!r}, so that label is not used; the curves are "
                f"{'; '.join(sorted(curve_names))}"
            )
    return entries


def _stored_name(key: str, curve_names: set[str]) -> str | None:
    """Return the curve name that `key` stands for, which may be another spelling of it, or None if there is none."""
    from mimodb.demod.registry import parse

    with suppress(MimodbError):
        key = key if key in curve_names else str(parse(key))
    return key if key in curve_names else None
