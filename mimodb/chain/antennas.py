"""The stages of a link, or boxes of its block diagram, that set the numbers of transmit and receive antennas."""

from typing import TYPE_CHECKING, Annotated, TypedDict

from mimodb.chain.stage import Role, Stage, Stored, SweepPoint
from mimodb.options.flags import LINK, Flag, Numbers
from mimodb.options.limits import MAX_RX, MAX_TX
from mimodb.options.plurals import counted

if TYPE_CHECKING:
    from mimodb.chain.link import Link


class TransmitAntennas(Stage):
    """The transmit antennas.

    Titles and plots name both sides together, as in "2x4", so this stage also describes the receive antennas.
    """

    role = Role.TRANSMITTER
    derived_axes = {"antennas": "Antennas on each side"}

    class Options(TypedDict, total=False):
        tx: Annotated[
            Numbers,
            Flag(
                LINK,
                "N",
                f"The number of transmit antennas, from 1 to {MAX_TX} (default 4). Each sends one layer, unless "
                "you give --layers.",
                filter_help="Only links with this number of transmit antennas.",
            ),
            Stored(4, 1, MAX_TX, "Transmit antennas"),
        ]

    def describe(self, link: "Link") -> str:
        return f"{link.tx}x{link.rx}"

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        points = {
            "tx": SweepPoint(link.tx, counted(link.rx, "receive antenna")),
            "rx": SweepPoint(link.rx, counted(link.tx, "transmit antenna")),
        }
        return points | ({"antennas": SweepPoint(link.tx, "")} if link.tx == link.rx else {})


class ReceiveAntennas(Stage):
    """The receive antennas. Their number counts as a given condition, so only links that agree in it are compared."""

    role = Role.ENVIRONMENT

    class Options(TypedDict, total=False):
        rx: Annotated[
            Numbers,
            Flag(
                LINK,
                "N",
                f"The number of receive antennas, from 1 to {MAX_RX} (default 4).",
                filter_help="Only links with this number of receive antennas.",
            ),
            Stored(4, 1, MAX_RX, "Receive antennas"),
        ]

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        return {}  # `TransmitAntennas` also gives the link's place in a plot against `rx`.
