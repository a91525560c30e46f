"""Turning imported LLRs into finished blocks of a named curve.

A dump is a set of LLRs and sent bits from another program. It is stored like a simulated block, which is one batch of
samples of a point: a curve at one SNR. The `library` holds the link's channel file and constellation.
"""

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
from mimodb.spec.curves import Curve, Point
from mimodb.spec.records import Block

SIGNS = ("p1/p0", "p0/p1")


def dump_sources(file: object, llrs: object, bits: object) -> tuple[DumpSource, DumpSource | None]:
    """Return the source of the LLRs and that of the bits, which is None if the first source holds both.

    Every argument is a path, an array or None. The LLRs may also be given as a mapping of arrays.
    """
    if (file is None) == (llrs is None):
        raise MimodbError(
            "import_llrs needs either a file, or llrs and bits; give exactly one of the arguments file and llrs"
        )
    llr_source = llrs if file is None else file
    if isinstance(llr_source, Mapping):
        return Arrays.given("the arrays", llr_source), None if bits is None else _source("bits", bits)
    if is_numeric(llr_source) and is_numeric(bits):
        return Arrays.given("the arrays", {"llrs": llr_source, "bits": bits}), None
    if is_numeric(llr_source) and bits is None:
        raise MimodbError("an array of LLRs needs the bits that were sent; give them as the argument bits")
    return _source("file" if llrs is None else "llrs", llr_source), None if bits is None else _source("bits", bits)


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
    """Read an LLR dump, and return the point, the block number and the block for each of its SNRs.

    A block's number is a hash of its values, so a dump counts once, however often and wherever it is imported.
    """
    name = checked_name(name)
    snrs = [None] if snr is None else parse_snrs(snr)
    registered = REGISTRY.get(name.lower().partition(":")[0])
    if registered and registered.family != "Plug-in":
        raise MimodbError(f"{name!r} is a built-in demodulator; choose another name, such as my-{name}")
    if sign not in SIGNS:
        raise MimodbError(f"--sign must be {' or '.join(SIGNS)}, got {sign!r}")
    dump_settings = {key: optional(text, key, settings.get(key)) for key in DumpSettings.__annotations__}
    links = list(
        links_of(LinkRequest.of({key: settings[key] for key in settings if key not in dump_settings}), library)
    )
    if len(links) > 1 or len(snrs) > 1:
        raise MimodbError(
            "an import has one link and at most one --snr, so give each flag one value; for several SNRs, add an "
            "snr_db column to the data"
        )
    curve = Curve.imported(links[0], name)
    dump_options = DumpOptions(links[0].layers, links[0].bits_per_vector // links[0].layers, **dump_settings)
    by_snr = read_llrs(*sources, dump_options, snrs[0], negate=sign == "p0/p1")
    return [
        (Point(curve, snr_db), number, Block(pack(histogram), histogram.samples))
        for snr_db, (number, histogram) in by_snr.items()
    ]
