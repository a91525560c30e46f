"""The stage of a link, or box of its block diagram, that sets the channel. `phy/channel.py` has the models."""

from typing import TYPE_CHECKING, Annotated, TypedDict

from mimodb.chain.identity import digest_of, short
from mimodb.chain.stage import Role, Stage, Stored, SweepPoint, numeric_sweep_points
from mimodb.options.flags import LINK, Flag, NamesOrArrays, Numbers
from mimodb.options.notation import split_options

if TYPE_CHECKING:
    from mimodb.chain.link import Link

_MODELS = "The channel: rayleigh, awgn, kronecker:tx=0.5,rx=0.9, rice:k=3, tdl:profile=c,spread=300 or file:PATH."


class Propagation(Stage):
    """A channel model or a file of matrices. The flags `prbs` and `scs` become parameters of a wideband model."""

    role = Role.ENVIRONMENT
    derived_axes = {
        "correlation": "Correlation on each side",
        "kronecker:tx": "Transmit correlation",
        "kronecker:rx": "Receive correlation",
        "rice:k": "Rice factor",
        "tdl:spread": "Delay spread (ns)",
        "tdl:prbs": "Resource blocks",
        "tdl:scs": "Subcarrier spacing (kHz)",
    }

    class Options(TypedDict, total=False):
        channel: Annotated[NamesOrArrays, Flag(LINK, "MODEL", _MODELS), Stored("rayleigh")]
        prbs: Annotated[Numbers, Flag(LINK, "N", "Resource blocks of a tdl channel or an MCS (24 if not given).")]
        scs: Annotated[Numbers, Flag(LINK, "KHZ", "Subcarrier spacing of a tdl channel (30 if not given).")]

    def describe(self, link: "Link") -> str:
        if not link.channel.startswith("tdl:"):
            return {"rayleigh": "Rayleigh", "awgn": "AWGN"}.get(link.channel, short(link.channel))
        options = split_options(link.channel)[1]
        name = f"TDL-{options.pop('profile').upper()}" + (f" {options.pop('spread')} ns" if "spread" in options else "")
        correlation = [] if (level := options.pop("correlation")) == "low" else [f"{level} correlation"]
        band = f"{options.pop('prbs')} PRBs at {options.pop('scs')} kHz"
        return ", ".join([name, *correlation, band, *(f"{key} {value}" for key, value in options.items())])

    def sweep_points(self, link: "Link") -> dict[str, SweepPoint]:
        """Return the link's place in a plot against each numeric parameter of its channel model.

        Rayleigh fading is the point at which the correlation and the Rice factor are zero.
        """
        from mimodb.phy.channel import channel_model

        if link.channel == "rayleigh":
            return dict.fromkeys(["correlation", "kronecker:tx", "kronecker:rx", "rice:k"], SweepPoint(0.0, ""))
        if digest_of(link.channel):
            return {}
        name, spelt = split_options(link.channel)
        if name == "rice":
            return {"rice:k": SweepPoint(float(spelt["k"]), "")}
        values = {key: str(value) for key, value in channel_model(link.channel)} | spelt
        points = {f"{name}:{key}": point for key, point in numeric_sweep_points(name, values, spelt).items()}
        if name == "kronecker":
            for side, other in (("tx", "rx"), ("rx", "tx")):
                remainder = f"{self.derived_axes[f'kronecker:{other}'].lower()} {spelt[other]}"
                points[f"kronecker:{side}"] = SweepPoint(float(spelt[side]), "" if spelt[other] == "0" else remainder)
            points |= {"correlation": SweepPoint(float(spelt["tx"]), "")} if spelt["tx"] == spelt["rx"] else {}
        return points
