"""Imported LLRs as finished blocks of a named curve."""

from collections.abc import Mapping
from pathlib import Path

from mimodb.demod.registry import REGISTRY
from mimodb.errors import MimodbError
from mimodb.files.packing import pack
from mimodb.files.text import checked_name
from mimodb.inputs.assets import Library
from mimodb.inputs.llr_dumps import read_llrs
from mimodb.planning.links import links_of
from mimodb.planning.request import LinkRequest
from mimodb.spec.curves import IMPORTED, Curve, Point
from mimodb.spec.records import Block
from mimodb.sweeps import parse_snrs

SIGNS = ("p1/p0", "p0/p1")


def imported_blocks(
    path: Path, name: str, snr: object, sign: str, link_settings: Mapping[str, object], library: Library
) -> list[tuple[Point, int, Block]]:
    """A block's number is a hash of its values, so a file counts once however often and wherever it is imported."""
    name, snrs = checked_name(name), [None] if snr is None else parse_snrs(snr)
    known = REGISTRY.get(name.lower().partition(":")[0])
    if known and known.family != "Plug-in":
        raise MimodbError(f"{name!r} is a built-in demodulator; choose another name, such as my-{name}")
    if sign not in SIGNS:
        raise MimodbError(f"--sign must be {' or '.join(SIGNS)}, got {sign!r}")
    links = list(links_of(LinkRequest.of(link_settings), library))
    if len(links) > 1 or len(snrs) > 1:
        raise MimodbError("an import has one link and at most one --snr; for several SNRs, add an snr_db column")
    curve = Curve("capacity", links[0], name, IMPORTED, 0, "Imported", "soft")
    found = read_llrs(path, links[0].bits_per_vector, snrs[0], negate=sign == "p0/p1")
    return [
        (Point(curve, snr_db), number, Block(pack(histogram), histogram.samples))
        for snr_db, (number, histogram) in found.items()
    ]
