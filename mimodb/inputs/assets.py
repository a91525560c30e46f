"""Users' data under the hash of its contents."""

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mimodb.chain.identity import digest_of
from mimodb.chain.link import Link
from mimodb.errors import MimodbError, note
from mimodb.files.packing import npy_bytes
from mimodb.files.text import file_name
from mimodb.spec.records import Asset


def digest(*arrays: np.ndarray) -> str:
    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(f"{array.dtype.str}{array.shape}".encode())
        hasher.update(np.ascontiguousarray(array).data)
    return hasher.hexdigest()[:16]


def array_asset(name: str, array: np.ndarray, dimension: int) -> Asset:
    return Asset(f"{name}@{digest(array)}", len(array), dimension, npy_bytes(array))


def file_reference(text: str, kind: str) -> str | None:
    """The path in `kind:PATH`, if the text is of that form."""
    head, colon, path = text.partition(":")
    return path.strip() if colon and head.strip().lower() == kind else None


class Library:
    """The assets that a database holds, and those that a request is about to add."""

    def __init__(self, stored: Iterable[Asset] = (), load: Callable[[str], bytes] | None = None) -> None:
        self._assets, self._load = {asset.digest: asset for asset in stored}, load

    @property
    def in_use(self) -> list[Asset]:
        """Those to store with the request: the new ones, and the known ones, in case they are deleted meanwhile."""
        return [asset for asset in self._assets.values() if asset.data]

    def add(self, asset: Asset) -> Asset:
        """Equal contents are one asset, under the name that came first."""
        self._assets[asset.digest] = replace(self._assets.get(asset.digest, asset), data=asset.data)
        return self._assets[asset.digest]

    def with_data(self, key: str) -> Asset:
        if not self._assets[key].data and self._load:
            self._assets[key] = replace(self._assets[key], data=self._load(key))
        return self._assets[key]

    def data(self, key: str) -> bytes:
        return self.with_data(key).data

    def data_for(self, link: Link) -> dict[str, bytes]:
        return {key: self.data(key) for key in link.digests}

    def named(self, text: str) -> list[Asset]:
        """The assets with this name or reference."""
        kind = text.partition(":")[0]
        return [
            asset
            for asset in self._assets.values()
            if asset.name == text or (asset.digest == digest_of(text) and asset.name.startswith(kind))
        ]

    def resolve(self, kind: str, path: Path, read: Callable[[Path, str], Asset]) -> Asset:
        """Read a file with `read(path, name)` or, if it is gone, use the copy that was stored under its name."""
        name = f"{kind}:{file_name(path)}"
        stored = [] if path.exists() else self.named(name)
        if len(stored) > 1:
            choices = ", ".join(asset.reference for asset in stored)
            raise MimodbError(f"{path} is missing, and several stored files have its name; ask for one of {choices}")
        if not stored:
            return self.add(read(path, name))
        if not digest_of(name):
            note(f"{path} is missing; using the stored {stored[0].reference}")
        return self.with_data(stored[0].digest)
