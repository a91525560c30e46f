"""The stage of a link that adds the signals of other transmitters."""

from collections.abc import Mapping, Sequence
from math import inf
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from mimodb.chain.identity import digest_of
from mimodb.chain.stage import Role, Stage, Stored, SweepPoint
from mimodb.errors import MimodbError
from mimodb.options.flags import INTERFERENCE, Flag, Numbers
from mimodb.options.limits import MAX_INR, MAX_INTERFERERS, MIN_INR
from mimodb.options.plurals import counted

if TYPE_CHECKING:
    from mimodb.chain.link import Link

NO_INTERFERENCE = -inf  # the interference-to-noise ratio in dB of a link without interferers


class Interference(Stage):
    """Gaussian streams of equal power, each from one antenna through its own draw of the link's channel model.

    Their power is tied to the noise, so it falls with the noise as the SNR rises. `simulation/transmit.py` adds them.
    """

    role = Role.ENVIRONMENT
    idle_title = "no interference"

    class Options(TypedDict, total=False):
        inr: Annotated[
            Numbers,
            Flag(
                INTERFERENCE,
                "DB",
                f"Add interference. This is its total power at one receive antenna over the noise, from {MIN_INR} to "
                f"{MAX_INR} dB. The SNR still refers to the noise alone. By default there is no interference.",
                filter_help="Only links with this ratio of interference to noise, in dB.",
            ),
            Stored(NO_INTERFERENCE, MIN_INR, MAX_INR, "Interference-to-noise ratio (dB)"),
        ]
        interferers: Annotated[
            Numbers,
            Flag(
                INTERFERENCE,
                "N",
                f"The number of Gaussian streams that share the power of --inr, from 1 to {MAX_INTERFERERS} (default "
                "1). Each has its own channel from the link's channel model.",
                filter_help="Only links with this number of interferers.",
            ),
            Stored(1, 1, MAX_INTERFERERS, "Interferers"),
        ]

    def describe(self, link: "Link") -> str:
        return f"{_count(link)} at INR {link.inr:g} dB" if link.interfering_streams else ""

    def check_request(self, values: Mapping[str, Sequence[Any]]) -> None:
        if max(values["interferers"]) > 1 and max(values["inr"]) == NO_INTERFERENCE:
            raise MimodbError("--interferers needs --inr, which gives their power")

    def checked(self, link: "Link") -> "Link":
        if link.interfering_streams and (link.channel == "awgn" or digest_of(link.channel)):
            raise MimodbError(
                "--inr needs a fading model, such as rayleigh or tdl, from which the interferers' channels are drawn; "
                "awgn and channel files have none"
            )
        return link

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        """Return the link's places in plots against the INR and the interferers. Without interference it has none."""
        if not link.interfering_streams:
            return {}
        return {
            "inr": SweepPoint(link.inr, _count(link)),
            "interferers": SweepPoint(link.interferers, f"INR {link.inr:g} dB"),
        }


def _count(link: "Link") -> str:
    return counted(link.interferers, "interferer")
