"""Opening and closing."""

import os
import shlex
import warnings
from functools import partial
from typing import TYPE_CHECKING, Self

from mimodb.errors import MimodbWarning
from mimodb.store import schema
from mimodb.store.connection import Store
from mimodb.store.location import Location

if TYPE_CHECKING:
    from mimodb.experiment.assets import Library


class Handle:
    def __init__(self, target: str | os.PathLike[str] | None = None) -> None:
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

    def _library(self) -> "Library":
        from mimodb.experiment.assets import Library
        from mimodb.store.catalog import asset_data, stored_assets

        return Library(
            stored_assets(self._store) if schema.exists(self._store) else [], partial(asset_data, self._store)
        )


def warn(message: str) -> None:
    warnings.warn(message, MimodbWarning, stacklevel=3)
