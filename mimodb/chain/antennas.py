"""The numbers of transmit and receive antennas."""

from typing import TYPE_CHECKING, Annotated, TypedDict

from mimodb.chain.stage import Role, Stage, Stored, SweepPoint
from mimodb.options.flags import LINK, Flag, Numbers
from mimodb.options.limits import MAX_RX, MAX_TX

if TYPE_CHECKING:
    from mimodb.chain.link import Link


class TransmitAntennas(Stage):
    """Each antenna sends one layer. A title names both sides together, as in "2x4", so this stage speaks for both."""

    role = Role.TRANSMITTER
    derived_axes = {"antennas": "Antennas on each side"}

    class Options(TypedDict, total=False):
        tx: Annotated[
            Numbers, Flag(LINK, "N", "The number of transmit antennas."), Stored(4, 1, MAX_TX, "Transmit antennas")
        ]

    def describe(self, link: "Link") -> str:
        return f"{link.tx}x{link.rx}"

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        points = {
            "tx": SweepPoint(link.tx, f"{link.rx} receive antennas"),
            "rx": SweepPoint(link.rx, f"{link.tx} transmit antennas"),
        }
        return points | ({"antennas": SweepPoint(link.tx, "")} if link.tx == link.rx else {})


class ReceiveAntennas(Stage):
    """The receive antennas, which are given to whoever chooses a transmitter and a demodulator."""

    role = Role.ENVIRONMENT

    class Options(TypedDict, total=False):
        rx: Annotated[
            Numbers, Flag(LINK, "N", "The number of receive antennas."), Stored(4, 1, MAX_RX, "Receive antennas")
        ]

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        return {}  # `TransmitAntennas` offers them
