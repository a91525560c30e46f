"""The stage of a link that maps layers to transmit antennas. `phy/precoding.py` computes the precoder."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

from mimodb.chain.stage import Role, Stage, Stored, SweepPoint
from mimodb.errors import MimodbError, unknown
from mimodb.options.flags import LINK, Flag, Names, Numbers
from mimodb.options.limits import MAX_TX
from mimodb.options.notation import tidy
from mimodb.options.plurals import counted

if TYPE_CHECKING:
    from mimodb.chain.link import Link

NONE, SVD = PRECODERS = "none", "svd"


class Precoding(Stage):
    """The layers, which share the transmit power equally, and their precoder V. The receiver sees the channel HV."""

    role = Role.TRANSMITTER

    class Options(TypedDict, total=False):
        layers: Annotated[
            Numbers,
            Flag(
                LINK,
                "N",
                f"The number of layers, from 1 to {MAX_TX}. By default, each transmit antenna sends one. Fewer need "
                "--precoder svd. An MCS or DMRS allows at most 4.",
                filter_help="Only links with this number of layers.",
            ),
            Stored(0, 1, MAX_TX, "Layers", default_from="tx"),
        ]
        precoder: Annotated[
            Names,
            Flag(
                LINK,
                "NAME",
                "The precoder: none (default), or svd, which sends the layers on the channel's strongest right "
                "singular vectors, with equal power. A wideband channel has one precoder for its whole band.",
                filter_help="Only links with this precoder: none or svd.",
            ),
            Stored(NONE),
        ]

    def describe(self, link: "Link") -> str:
        return f"on {counted(link.layers, 'SVD layer')}" if link.is_precoded else ""

    def check_request(self, values: Mapping[str, Sequence[Any]]) -> None:
        precoders = list(map(tidy, values["precoder"]))
        for name in precoders:
            if name not in PRECODERS:
                raise unknown("precoder", name, PRECODERS)
        if SVD not in precoders and 0 < min(values["layers"]) < max(values["tx"]):
            raise MimodbError(
                f"--layers {min(values['layers'])} on {max(values['tx'])} transmit antennas needs --precoder svd; "
                "without a precoder, each antenna sends one layer, so give only --tx"
            )

    def checked(self, link: "Link") -> "Link":
        if link.layers > link.tx:
            raise MimodbError(f"--layers must be at most --tx, got {link.layers} layers on {link.tx} transmit antennas")
        if link.layers == link.tx and tidy(link.precoder) == NONE:
            return link.with_options(precoder=NONE)
        if link.layers > link.rx:
            raise MimodbError(
                f"a channel to {link.rx} receive antennas has at most {link.rx} singular values, so --precoder svd "
                f"needs --layers {link.rx} or fewer, got {link.layers}"
            )
        return link.with_options(precoder=SVD if link.tx > 1 else NONE)

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        """Return the link's place in a plot against the layers. Without a precoder, `tx` gives its place."""
        return {"layers": SweepPoint(link.layers, "SVD precoder")} if link.is_precoded else {}
