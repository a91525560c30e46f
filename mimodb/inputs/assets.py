"""Assets: channel sets, constellations and codes, which are stored under a hash (digest) of their contents."""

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
    """Return the first 16 hex digits of the SHA-256 hash of the arrays' types, shapes and values."""
    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(f"{array.dtype.str}{array.shape}".encode())
        hasher.update(np.ascontiguousarray(array).data)
    return hasher.hexdigest()[:16]


def array_asset(name: str, array: np.ndarray, dimension: int) -> Asset:
    """Return an asset that holds the array in .npy format, with the reference `name@digest`."""
    return Asset(f"{name}@{digest(array)}", len(array), dimension, npy_bytes(array))


def file_reference(text: str, kind: str) -> str | None:
    """Return the path in a text of the form `kind:PATH`, or None if the text has another form."""
    prefix, colon, path = text.partition(":")
    return path.strip() if colon and prefix.strip().lower() == kind else None


class Library:
    """The assets that a database holds, and those that a request is about to add.

    The data of a stored asset is fetched with `load(digest)` when it is first needed.
    """

    def __init__(self, stored: Iterable[Asset] = (), load: Callable[[str], bytes] | None = None) -> None:
        self._assets = {asset.digest: asset for asset in stored}
        self._load = load

    @property
    def in_use(self) -> list[Asset]:
        """The assets whose data has been read, which are to be stored with the request.

        They include assets that are stored already, in case those are deleted in the meantime.
        """
        return [asset for asset in self._assets.values() if asset.data]

    def add(self, asset: Asset) -> Asset:
        """Add an asset and return it. If its contents are already known, it keeps the name that they had first."""
        self._assets[asset.digest] = replace(self._assets.get(asset.digest, asset), data=asset.data)
        return self._assets[asset.digest]

    def with_data(self, key: str) -> Asset:
        """Return the asset with the digest `key`, after loading its data if necessary."""
        if not self._assets[key].data and self._load:
            self._assets[key] = replace(self._assets[key], data=self._load(key))
        return self._assets[key]

    def data(self, key: str) -> bytes:
        """Return the data of the asset with the digest `key`."""
        return self.with_data(key).data

    def data_for(self, link: Link) -> dict[str, bytes]:
        """Return the data of the assets that a link uses, by digest."""
        return {key: self.data(key) for key in link.digests}

    def named(self, text: str) -> list[Asset]:
        """Return the assets that have this name, or this reference of the form `kind:name@digest`."""
        kind = text.partition(":")[0]
        return [
            asset
            for asset in self._assets.values()
            if asset.name == text or (asset.digest == digest_of(text) and asset.name.startswith(kind))
        ]

    def resolve(self, kind: str, path: Path, read: Callable[[Path, str], Asset]) -> Asset:
        """Return the asset that `read(path, name)` makes of a file, or the stored copy if the file is gone."""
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
