"""Turning a request into checked links.

A link is everything between the code bits and the demodulator, as a chain of stages with options. The `library` holds
the users' channel files and constellations in the form in which the database stores them, as `Asset`s.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import product
from math import prod
from pathlib import Path

from mimodb.chain.identity import digest_of
from mimodb.chain.link import LINK_COLUMNS, Link
from mimodb.chain.stages import STAGES
from mimodb.demod.base import Setup
from mimodb.errors import MimodbError, note
from mimodb.files.arrays import Arrays, open_arrays
from mimodb.files.packing import npy_view
from mimodb.inputs.assets import Library, file_reference
from mimodb.inputs.channels import ChannelFileOptions, read_channels
from mimodb.inputs.constellations import constellation_in, read_constellation
from mimodb.options.flags import flag_of
from mimodb.options.limits import MAX_WIDEBAND_RX, MAX_WIDEBAND_TX
from mimodb.phy.channel import channel_model
from mimodb.phy.constellation import BITS_PER_SYMBOL, labeling_name, modulation_name
from mimodb.planning.estimators import with_estimator_version
from mimodb.planning.grid import is_wideband, with_grid
from mimodb.planning.request import LinkRequest
from mimodb.simulation.streams import alphabet_of
from mimodb.spec.records import Asset


def links_of(request: LinkRequest, library: Library) -> Iterator[Link]:
    """Yield a checked link for each combination of the request's values. Files are read into the library."""
    values = {name: getattr(request, name) for name in LINK_COLUMNS}
    for stage in STAGES:
        stage.check_request(values)
    if not any(file_reference(text, "file") is not None for text in request.channel):
        for key in sorted(request.model_fields_set & {"channel_layout", "channel_variable", "no_normalise"}):
            raise MimodbError(f"{flag_of(key)} needs --channel file:PATH")
    if request.modulation_variable and all(file_reference(text, "table") is None for text in request.modulation):
        raise MimodbError("--modulation-variable needs --modulation table:FILE")
    alphabet = cache(partial(_alphabet, request, library))
    channel = cache(partial(_channel, request, library))
    values |= {"modulation": _modulations(request), "channel": _channels(request)}
    for combination in product(*values.values()):
        link = Link.of(dict(zip(values, combination, strict=True)))
        modulation, labeling, bits = alphabet(link.modulation, link.labeling)
        link = link.with_options(modulation=modulation, labeling=labeling, bits_per_vector=link.layers * bits)
        link = link.with_options(channel=channel(link.channel, link.rx, link.tx))
        for stage in STAGES:
            link = stage.checked(link)
        yield with_estimator_version(link, library)


def setup_of(link: Link, library: Library) -> Setup:
    """Return the link's numbers of layers and receive antennas, and its constellation, as a demodulator needs them."""
    key = digest_of(link.modulation)
    return Setup(link.layers, link.rx, alphabet_of(link, {key: library.data(key)} if key else {}))


def _modulations(request: LinkRequest) -> list[str]:
    """Return the modulations to sweep. If the request names MCSs, they decide the modulations."""
    if not request.schemes:
        return request.modulation
    needed = list(dict.fromkeys(mcs.modulation for mcs in request.schemes))
    given = [text if file_reference(text, "table") else modulation_name(text) for text in request.modulation]
    if "modulation" in request.model_fields_set and set(given) != set(needed):
        raise MimodbError(f"--mcs sets the modulation to {', '.join(needed)}, so leave out --modulation {given[0]}")
    if set(map(labeling_name, request.labeling)) != {"gray"}:
        raise MimodbError("5G NR has Gray labels, so leave --labeling out when you use an MCS")
    return needed


def _channels(request: LinkRequest) -> list[str]:
    """Return the descriptions of the channels to sweep, with `prbs` and `scs` filled in for wideband models."""
    texts = [description for text in request.channel for description in with_grid(text, request)]
    if not any(map(is_wideband, texts)):
        if request.scs:
            note("--scs has no effect without a tdl or cdl channel")
        if request.prbs and not request.schemes:
            note("--prbs has no effect without a tdl or cdl channel or --mcs")
    return texts


def _alphabet(request: LinkRequest, library: Library, modulation: str, labeling: str) -> tuple[str, str, int]:
    """Return the canonical modulation and labeling, and the bits per symbol. A table is added to the library."""
    if (path := file_reference(modulation, "table")) is not None:
        if modulation in request.arrays:
            given = Arrays.given("the array", {"modulation": request.arrays[modulation]})
            asset = library.add(constellation_in(given, modulation))
        else:
            read = partial(read_constellation, variable=request.modulation_variable)
            asset = library.resolve("table", request.folder / Path(path).expanduser(), read)
        return asset.reference, "custom", asset.dimension
    name = modulation_name(modulation)
    labels = labeling_name(labeling)
    return name, "gray" if name == "bpsk" else labels, BITS_PER_SYMBOL[name]


def _channel(request: LinkRequest, library: Library, text: str, rx: int, tx: int) -> str:
    """Return a channel's canonical description, after checking its size. A file or array is added to the library."""
    if (path := file_reference(text, "file")) is None:
        model = channel_model(text)
        model.check(rx, tx)
        _check_band(str(model), is_wideband(text), rx, tx)
        return str(model)
    file_options = ChannelFileOptions(
        rx, tx, request.channel_layout, request.channel_variable, not request.no_normalise
    )

    def read(file: Path, name: str) -> Asset:
        with open_arrays(file) as arrays:
            return read_channels(arrays, name, file_options)

    if text in request.arrays:
        asset = library.add(
            read_channels(Arrays.given("the array", {"channel": request.arrays[text]}), text, file_options)
        )
    else:
        asset = library.resolve("file", request.folder / Path(path).expanduser(), read)
    *leading, stored_rx, stored_tx = npy_view(asset.data).shape
    if (stored_rx, stored_tx) != (rx, tx):
        raise MimodbError(
            f"the channel {asset.reference} is for --tx {stored_tx} --rx {stored_rx}, got --tx {tx} --rx {rx}"
        )
    _check_band(asset.reference, prod(leading[1:]) > 1, rx, tx)
    return asset.reference


def _check_band(channel: str, has_subcarriers: bool, rx: int, tx: int) -> None:
    """Raise a `MimodbError` if a wideband channel has more antennas than fit in memory."""
    if has_subcarriers and (tx > MAX_WIDEBAND_TX or rx > MAX_WIDEBAND_RX):
        raise MimodbError(
            f"the wideband channel {channel} takes at most {MAX_WIDEBAND_TX} transmit and {MAX_WIDEBAND_RX} receive "
            f"antennas, got {tx}x{rx}; use a flat channel, such as rayleigh or kronecker"
        )
