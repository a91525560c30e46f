"""Parsing the path or URL of a database, and showing it without its password."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from mimodb.errors import MimodbError

_NETWORK_FILE_SYSTEMS = re.compile(
    r"nfs.*|cifs|smb.*|afpfs|webdav|lustre|gpfs|beegfs|ceph|afs|panfs|wekafs|glusterfs"
    r"|fuse\.(sshfs|glusterfs|ceph.*|s3fs|rclone)"
)


@dataclass(frozen=True, repr=False)
class Location:
    """The place of a database: either a SQLite file or a PostgreSQL URL. Its text never holds the password."""

    path: Path | None = None  # set for a SQLite file
    url: URL | None = None  # set for a PostgreSQL database

    @classmethod
    def of(cls, target: str | os.PathLike[str] | None) -> "Location":
        """Parse a path or a URL. Without one, use $MIMODB_DB, or else the file mimodb.sqlite."""
        if not isinstance(target, str | os.PathLike | None):
            raise MimodbError(f"the database must be a path or a URL, got a {type(target).__name__}")
        text = os.fspath(target or os.environ.get("MIMODB_DB") or "mimodb.sqlite")
        scheme, separator, after_scheme = text.partition("://")
        usage = "a SQLite file's path or postgresql://USER:PASSWORD@HOST/NAME"
        if scheme == "sqlite" and separator:
            text, separator = after_scheme.removeprefix("/"), ""
        if not separator and text not in ("", ":memory:") and not re.search(r"password\s*=|^postgres\w*:", text):
            return cls(path=Path(text).expanduser())
        if not re.fullmatch(r"postgres(ql)?(\+psycopg2?)?", scheme):
            raise MimodbError(f"the database must be {usage}")
        try:
            url = make_url(_with_hosts_in_query(text))
        except (ArgumentError, ValueError):
            url = None
        if url is None or "@" in f"{url.host}{url.database}{list(url.query)}":
            raise MimodbError(f"the database must be {usage}, with any @, : or / in the password percent-encoded")
        return cls(url=url.set(drivername="postgresql+psycopg"))

    def __repr__(self) -> str:
        if self.url is None:
            return str(self.path)
        secret = [key for key in self.url.query if "password" in key]
        return self.url.set(drivername="postgresql").difference_update_query(secret).render_as_string()


def _with_hosts_in_query(text: str) -> str:
    """Move a URL's list of hosts or socket folders into its query, where SQLAlchemy expects it.

    libpq writes these in place of the host, as in `one:5432,two` and `%2Frun%2Fpg`. Other URLs are returned unchanged.
    """
    match = re.fullmatch(r"([^:]+://(?:[^@]*@)?)([^@/?]*(?:,|%2[fF])[^@/?]*)(/[^?@]*)?(?:\?(.*))?", text)
    if not match:
        return text
    start, host_list, name, query = match.groups("")
    addresses = [re.fullmatch(r"\[?(.*?)\]?(?::(\d+))?", address) for address in host_list.split(",")]
    hosts, ports = zip(*(address.groups("") for address in addresses if address), strict=True)
    options = [f"host={','.join(hosts)}", f"port={','.join(ports)}" if any(ports) else "", query]
    return f"{start}{name or '/'}?{'&'.join(filter(None, options))}"


def network_file_system(path: Path) -> str | None:
    """Return the type of the network file system that holds `path`, or None if it is on a local one."""
    import psutil

    target = path.resolve()
    if target.drive.startswith("\\\\"):  # This is a Windows share, to which a mapped drive resolves too.
        return "smb"
    mounts = [mount for mount in psutil.disk_partitions(all=True) if target.is_relative_to(mount.mountpoint)]
    kind = max(reversed(mounts), key=lambda mount: len(mount.mountpoint)).fstype if mounts else ""
    return kind if _NETWORK_FILE_SYSTEMS.fullmatch(kind) else None
