"""The stage of a link, or box of its block diagram, that sets the constellation and its bit labels."""

from typing import TYPE_CHECKING, Annotated, TypedDict

from mimodb.chain.identity import digest_of, short
from mimodb.chain.stage import Role, Stage, Stored, SweepPoint
from mimodb.options.flags import LINK, Flag, Names, NamesOrArrays

if TYPE_CHECKING:
    from mimodb.chain.link import Link


class Modulation(Stage):
    """The mapping of code bits to symbols, with a built-in constellation or one from a file."""

    role = Role.TRANSMITTER

    class Options(TypedDict, total=False):
        modulation: Annotated[
            NamesOrArrays,
            Flag(
                LINK,
                "NAME",
                "The constellation: bpsk, 4qam (default), 8psk, 16qam, 64qam, 256qam, 1024qam, or table:FILE for "
                "your own points. Leave it out for an MCS, which sets the constellation itself.",
                filter_help="Only links with this constellation, such as 16qam or table:FILE.",
            ),
            Stored("4qam", axis="Bits per symbol"),
        ]
        labeling: Annotated[
            Names,
            Flag(
                LINK,
                "NAME",
                "The mapping of bits to constellation points: gray (default) or set-partitioning.",
                filter_help="Only links with this mapping of bits to constellation points: gray or set-partitioning.",
            ),
            Stored("gray"),
        ]

    def describe(self, link: "Link") -> str:
        name = link.modulation
        title = short(name) if digest_of(name) else name.upper().replace("QAM", "-QAM").replace("8PSK", "8-PSK")
        return title + (" set-partitioned" if link.labeling == "set-partitioning" else "")

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        if digest_of(link.modulation):
            return {}
        return {"modulation": SweepPoint(link.bits_per_vector // link.layers, link.labeling)}
