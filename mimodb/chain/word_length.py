"""The stage of a link that quantises the demodulator's LLRs. `simulation/quantising.py` applies it."""

from typing import TYPE_CHECKING, Annotated, TypedDict

from mimodb.chain.stage import Role, Stage, Stored, SweepPoint
from mimodb.options.flags import LINK, Flag, Numbers
from mimodb.options.limits import MAX_LLR_BITS

if TYPE_CHECKING:
    from mimodb.chain.link import Link


class WordLength(Stage):
    """A uniform, saturating quantiser between the demodulator and the decoder."""

    role = Role.RECEIVER
    loss_name = "word length"

    class Options(TypedDict, total=False):
        llr_bits: Annotated[
            Numbers,
            Flag(
                LINK,
                "N",
                f"Quantise each LLR to this many bits, from 0 to {MAX_LLR_BITS}, where 0 (default) leaves it as it is. "
                "The quantiser is uniform and saturating, with the best step for each SNR. To see what 4 bits cost, "
                "give 0,4.",
                filter_help="Only receivers with this word length of the LLRs. 0 selects unquantised LLRs.",
            ),
            Stored(0, 0, MAX_LLR_BITS, "LLR word length (bits)"),
        ]

    def describe(self, link: "Link") -> str:
        return f"{link.llr_bits}-bit LLRs" if link.llr_bits else ""

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        """Return the link's place in a plot against the word length. Unquantised LLRs have no place."""
        return super().sweep_points(link) if link.llr_bits else {}
