"""Imported LLRs as finished blocks of a named curve."""

from collections.abc import Mapping

from mimodb.demod.registry import REGISTRY
from mimodb.errors import MimodbError
from mimodb.files.arrays import Arrays
from mimodb.files.packing import pack
from mimodb.files.text import checked_name
from mimodb.inputs.assets import Library
from mimodb.inputs.llr_dumps import read_llrs
from mimodb.inputs.llr_roles import DumpOptions
from mimodb.inputs.llr_sources import DumpSource
from mimodb.options.arguments import is_numeric, optional, path, text
from mimodb.options.sweeps import parse_snrs
from mimodb.planning.links import links_of
from mimodb.planning.request import LinkRequest
from mimodb.planning.settings import DumpSettings
from mimodb.spec.curves import IMPORTED, Curve, Point
from mimodb.spec.records import Block

SIGNS = ("p1/p0", "p0/p1")


def dump_sources(file: object, llrs: object, bits: object) -> tuple[DumpSource, DumpSource | None]:
    """The LLRs' and the bits'. Each is a path or an array, and the first may be a mapping of arrays."""
    if (file is None) == (llrs is None):
        raise MimodbError("import_llrs needs either a file, or llrs and bits")
    own = llrs if file is None else file
    if isinstance(own, Mapping):
        return Arrays.given("the arrays", own), None if bits is None else _source("bits", bits)
    if is_numeric(own) and is_numeric(bits):
        return Arrays.given("the arrays", {"llrs": own, "bits": bits}), None
    if is_numeric(own) and bits is None:
        raise MimodbError("an array of LLRs needs the bits that were sent, as bits=")
    return _source("file" if llrs is None else "llrs", own), None if bits is None else _source("bits", bits)


def _source(name: str, value: object) -> DumpSource:
    return Arrays.given("the array", {name: value}) if is_numeric(value) else path(name, value)


def imported_blocks(
    sources: tuple[DumpSource, DumpSource | None],
    name: str,
    snr: object,
    sign: str,
    settings: Mapping[str, object],
    library: Library,
) -> list[tuple[Point, int, Block]]:
    """A block's number is a hash of its values, so a dump counts once however often and wherever it is imported."""
    name, snrs = checked_name(name), [None] if snr is None else parse_snrs(snr)
    known = REGISTRY.get(name.lower().partition(":")[0])
    if known and known.family != "Plug-in":
        raise MimodbError(f"{name!r} is a built-in demodulator; choose another name, such as my-{name}")
    if sign not in SIGNS:
        raise MimodbError(f"--sign must be {' or '.join(SIGNS)}, got {sign!r}")
    reading = {key: optional(text, key, settings.get(key)) for key in DumpSettings.__annotations__}
    links = list(links_of(LinkRequest.of({key: settings[key] for key in settings if key not in reading}), library))
    if len(links) > 1 or len(snrs) > 1:
        raise MimodbError("an import has one link and at most one --snr; for several SNRs, add an snr_db column")
    curve = Curve("capacity", links[0], name, IMPORTED, 0, "Imported", "soft")
    how = DumpOptions(links[0].tx, links[0].bits_per_vector // links[0].tx, **reading)
    found = read_llrs(*sources, how, snrs[0], negate=sign == "p0/p1")
    return [
        (Point(curve, snr_db), number, Block(pack(histogram), histogram.samples))
        for snr_db, (number, histogram) in found.items()
    ]
