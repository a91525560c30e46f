"""What the shell offers for a flag's value. It must be quick, and never fail."""

from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path

import typer

from mimodb.errors import MimodbError
from mimodb.options.names import DEMODULATORS, KINDS, SUM_PRODUCT
from mimodb.studies import BUILT_IN

Completion = Callable[[typer.Context, str], list[str]]


def _offering(choices: Callable[[typer.Context], Iterable[str]]) -> Completion:
    def complete(context: typer.Context, incomplete: str) -> list[str]:
        """Only the last item of a comma list is completed."""
        head, comma, _ = incomplete.rpartition(",")
        return [head + comma + choice for choice in dict.fromkeys(choices(context))]

    return complete


def _stored(context: typer.Context, what: str) -> list[str]:
    from mimodb.store import control, schema
    from mimodb.store.connection import Store
    from mimodb.store.location import Location

    target = context.params.get("db") or context.find_root().params.get("db")
    with suppress(MimodbError), closing(Store(Location.of(target))) as store:
        if schema.exists(store):
            return control.stored_names(store)[what]
    return []


def _modulations(context: typer.Context) -> list[str]:
    from mimodb.phy.constellation import BITS_PER_SYMBOL

    return [*BITS_PER_SYMBOL, "table:"]


def _channels(context: typer.Context) -> list[str]:
    from mimodb.phy.channel import MODELS

    return [*MODELS, "file:"]


def study_files(incomplete: str) -> list[str]:
    head, slash, _ = incomplete.rpartition("/")
    with suppress(OSError):
        found = [each for each in Path(head + slash).iterdir() if each.suffix == ".toml" or each.is_dir()]
        return [*BUILT_IN, *(head + slash + each.name + ("/" if each.is_dir() else "") for each in sorted(found))]
    return []


COMPLETIONS: dict[str, Completion] = {
    "demod": _offering(lambda context: [*DEMODULATORS, *_stored(context, "demodulators")]),
    "modulation": _offering(_modulations),
    "labeling": _offering(lambda _: ["gray", "set-partitioning"]),
    "channel": _offering(_channels),
    "kind": _offering(lambda _: KINDS),
    "prior": _offering(lambda _: ["gaussian", "erasure"]),
    "fading": _offering(lambda _: ["fast", "block"]),
    "decoder": _offering(lambda _: [SUM_PRODUCT, "min-sum"]),
    "study": _offering(lambda context: _stored(context, "studies")),
}
