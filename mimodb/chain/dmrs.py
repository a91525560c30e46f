"""The stage of a link that puts demodulation reference signals (DMRS) into a slot of 5G NR."""

from typing import TYPE_CHECKING, Annotated, TypedDict

from mimodb.chain.stage import Role, Stage, Stored, SweepPoint
from mimodb.errors import MimodbError
from mimodb.options.flags import SLOT, Flag, Numbers
from mimodb.options.limits import MAX_DMRS_LAYERS, MAX_DMRS_SYMBOLS
from mimodb.options.plurals import counted

if TYPE_CHECKING:
    from mimodb.chain.link import Link


class ReferenceSignals(Stage):
    """The DMRS symbols of a slot. They take resource elements from the data, and `phy/slot.py` has their pattern."""

    role = Role.TRANSMITTER

    class Options(TypedDict, total=False):
        dmrs: Annotated[
            Numbers,
            Flag(
                SLOT,
                "N",
                f"Send slots of 14 OFDM symbols, of which N carry DMRS and no data, from 0 to {MAX_DMRS_SYMBOLS} "
                "(default 0). The receiver estimates the channel from them. This needs a tdl or cdl channel.",
                filter_help="Only links with this number of DMRS symbols in a slot.",
            ),
            Stored(0, 0, MAX_DMRS_SYMBOLS, "DMRS symbols"),
        ]

    def describe(self, link: "Link") -> str:
        return f"with {counted(link.dmrs, 'DMRS symbol')}" if link.dmrs else ""

    def checked(self, link: "Link") -> "Link":
        if link.dmrs and not link.prbs:
            raise MimodbError(
                "--dmrs needs a channel on a grid of subcarriers and symbols, such as --channel tdl:profile=a30; "
                "on other channels, use --pilots"
            )
        if link.dmrs and link.layers > MAX_DMRS_LAYERS:
            raise MimodbError(
                f"DMRS of type 1 serve up to {MAX_DMRS_LAYERS} layers, got {link.layers}; lower --tx or --layers"
            )
        return link

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        """Return the link's place in a plot against the DMRS symbols. A link without them has no place."""
        return super().sweep_points(link) if link.dmrs else {}
