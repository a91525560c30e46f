"""Shell completion of the values of flags. It must be quick, and never fail."""

from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from pathlib import Path

import typer

from mimodb.errors import MimodbError
from mimodb.options.names import DEMODULATORS, KINDS, SUM_PRODUCT
from mimodb.studies import BUILT_IN

Completion = Callable[[typer.Context, str], list[str]]


def _completion_of(choices: Callable[[typer.Context], Iterable[str]]) -> Completion:
    """Return a completion function that offers the values of `choices`."""

    def complete(context: typer.Context, incomplete: str) -> list[str]:
        """Return the candidates for the last item of a comma list, each with the earlier items before it."""
        head, comma, _ = incomplete.rpartition(",")
        return [head + comma + choice for choice in dict.fromkeys(choices(context))]

    return complete


def _stored_names(context: typer.Context, category: str) -> list[str]:
    """Return the names of the stored "demodulators" or "studies", or none if the database cannot be read."""
    from mimodb.store import control, schema
    from mimodb.store.connection import Store
    from mimodb.store.location import Location

    target = context.params.get("db") or context.find_root().params.get("db")
    with suppress(MimodbError), closing(Store(Location.of(target))) as store:
        if schema.exists(store):
            return control.stored_names(store)[category]
    return []


def _modulations(context: typer.Context) -> list[str]:
    from mimodb.phy.constellation import BITS_PER_SYMBOL

    return [*BITS_PER_SYMBOL, "table:"]


def _channels(context: typer.Context) -> list[str]:
    from mimodb.phy.channel import MODELS

    return [*MODELS, "file:"]


def study_files(incomplete: str) -> list[str]:
    """Return the built-in studies, and the TOML files and folders in the folder that is being typed."""
    head, slash, _ = incomplete.rpartition("/")
    with suppress(OSError):
        paths = [path for path in Path(head + slash).iterdir() if path.suffix == ".toml" or path.is_dir()]
        return [*BUILT_IN, *(head + slash + path.name + ("/" if path.is_dir() else "") for path in sorted(paths))]
    return []


COMPLETIONS: dict[str, Completion] = {
    "demod": _completion_of(lambda context: [*DEMODULATORS, *_stored_names(context, "demodulators")]),
    "modulation": _completion_of(_modulations),
    "labeling": _completion_of(lambda _: ["gray", "set-partitioning"]),
    "channel": _completion_of(_channels),
    "kind": _completion_of(lambda _: KINDS),
    "prior": _completion_of(lambda _: ["gaussian", "erasure"]),
    "fading": _completion_of(lambda _: ["fast", "block"]),
    "decoder": _completion_of(lambda _: [SUM_PRODUCT, "min-sum"]),
    "study": _completion_of(lambda context: _stored_names(context, "studies")),
}
