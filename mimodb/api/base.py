"""Opening and closing a database, and reading the arguments that many methods share."""

from __future__ import annotations

import shlex
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Self, TypeVar

from mimodb.errors import MimodbError, MimodbWarning, unknown
from mimodb.options.arguments import flag, integer, optional, path, several, text
from mimodb.options.flags import File, Files
from mimodb.options.sweeps import swept
from mimodb.planning.settings import Selection
from mimodb.store import schema
from mimodb.store.connection import Store
from mimodb.store.location import Location
from mimodb.store.reconnect import reconnecting

if TYPE_CHECKING:
    from mimodb.analysis.results.dataset import Dataset
    from mimodb.inputs.assets import Library

_Result = TypeVar("_Result")


class DatabaseBase:
    def __init__(self, target: File | None = None) -> None:
        self._store = Store(Location.of(target))
        self._program = f"mimodb --db {shlex.quote(str(self._store.location))}" if target else "mimodb"

    def close(self) -> None:
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<mimodb database {self._store.location}>"

    def _existing(self) -> Store:
        schema.require(self._store)
        return self._store

    def _reconnecting(self, work: Callable[[], _Result]) -> _Result:
        """Return the result of `work`, and wait out an outage unless the database has never answered."""
        return reconnecting(work, is_cancelled=lambda: not self._store.has_answered)

    def _library(self) -> Library:
        from mimodb.inputs.assets import Library
        from mimodb.store.catalog import asset_data, stored_assets

        stored = self._reconnecting(lambda: stored_assets(self._store) if schema.exists(self._store) else [])
        return Library(stored, partial(asset_data, self._store))

    def _dataset(self, filters: Mapping[str, object] | None = None) -> Dataset:
        from mimodb.analysis.results.dataset import Dataset

        link = {key: value for key, value in (filters or {}).items() if value is not None}
        study, demodulators = selection_of({key: link.pop(key, None) for key in Selection.__annotations__})
        seeds = swept(integer, "seed", link.pop("seed", None))
        return Dataset(self._existing(), link, demodulators, study, seeds)


def selection_of(filters: Mapping[str, object]) -> tuple[str | None, list[str]]:
    """The study and the demodulators."""
    for key in filters.keys() - Selection.__annotations__.keys():
        raise unknown("key", key, Selection.__annotations__)
    return optional(text, "study", filters.get("study")), several(text, "demod", filters.get("demod"))


def is_iterative(iterative: object, epsilon: float | None) -> bool:
    if (wanted := flag("iterative", iterative)) and epsilon is not None:
        raise MimodbError("--iterative is for fast fading, so it takes no --epsilon")
    return wanted


def coherence_of(value: object) -> int | None:
    if (uses := optional(integer, "coherence", value)) is not None and uses < 2:
        raise MimodbError(f"--coherence is a number of channel uses, at least 2, got {uses}")
    return uses


def load_plugins(files: Files) -> None:
    from mimodb.demod.plugin import load_file

    for file in several(path, "plugin", files):
        load_file(file)


def warn(message: str) -> None:
    warnings.warn(message, MimodbWarning, stacklevel=3)
