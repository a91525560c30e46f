"""The stage of a link, or box of its block diagram, that sets the channel. `phy/channel.py` has the models."""

from typing import TYPE_CHECKING, Annotated, TypedDict

from mimodb.chain.identity import digest_of, short
from mimodb.chain.stage import Role, Stage, Stored, SweepPoint, numeric_sweep_points
from mimodb.options.flags import LINK, Flag, NamesOrArrays, Numbers
from mimodb.options.limits import MAX_PRBS
from mimodb.options.notation import split_options
from mimodb.options.plurals import counted

if TYPE_CHECKING:
    from mimodb.chain.link import Link

_WIDEBAND_MODELS = ("tdl", "cdl")  # as in `phy/channel.py`, which is too slow to import for `--help`
_WIDEBAND_AXES = {
    "spread": "Delay spread (ns)",
    "doppler": "Largest Doppler shift (Hz)",
    "prbs": "Resource blocks",
    "scs": "Subcarrier spacing (kHz)",
}


class Propagation(Stage):
    """A channel model or a file of matrices. The flags `prbs` and `scs` become parameters of a wideband model."""

    role = Role.ENVIRONMENT
    derived_axes = {
        "correlation": "Correlation on each side",
        "kronecker:tx": "Transmit correlation",
        "kronecker:rx": "Receive correlation",
        "rice:k": "Rice factor",
        **{f"{model}:{key}": label for model in _WIDEBAND_MODELS for key, label in _WIDEBAND_AXES.items()},
    }

    class Options(TypedDict, total=False):
        channel: Annotated[
            NamesOrArrays,
            Flag(
                LINK,
                "MODEL",
                "The channel: rayleigh (default), awgn (needs tx = rx), kronecker:tx=0.5,rx=0.9 (antenna "
                "correlations), rice:k=3 (linear Rice factor), tdl:profile=c,spread=300 or cdl:profile=c,spread=300 "
                "(wideband 5G NR channels, delay spread in ns), or file:PATH for your own channel matrices. tdl and "
                "cdl also take doppler=100 (in Hz). cdl also takes polarisation=cross and direction=uplink.",
                filter_help="Only links with this channel, such as rayleigh, rice:k=3 or file:PATH. A model's name "
                "alone, such as kronecker, selects that model with any parameters.",
            ),
            Stored("rayleigh"),
        ]
        prbs: Annotated[
            Numbers,
            Flag(
                LINK,
                "N",
                f"The number of resource blocks of a tdl or cdl channel, or of an MCS, from 1 to {MAX_PRBS} "
                "(default 24).",
                filter_help="Only tdl and cdl channels with this number of resource blocks.",
            ),
        ]
        scs: Annotated[
            Numbers,
            Flag(
                LINK,
                "KHZ",
                "The subcarrier spacing of a tdl or cdl channel in kHz: 15, 30 (default), 60, 120, 240, 480 or 960.",
                filter_help="Only tdl and cdl channels with this subcarrier spacing in kHz.",
            ),
        ]

    def describe(self, link: "Link") -> str:
        if link.channel.partition(":")[0] not in _WIDEBAND_MODELS:
            return {"rayleigh": "Rayleigh", "awgn": "AWGN"}.get(link.channel, short(link.channel))
        return _wideband_title(link.channel)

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


def _wideband_title(channel: str) -> str:
    """Describe a wideband channel, as in "CDL-C 300 ns, cross-polarised, 100 Hz Doppler, 24 PRBs at 30 kHz"."""
    model, options = split_options(channel)
    parts = [f"{model}-{options.pop('profile')}".upper()]
    if "spread" in options:
        parts[0] += f" {options.pop('spread')} ns"
    if (level := options.pop("correlation", "low")) != "low":
        parts.append(f"{level.replace('-a', '-A')} correlation")
    phrases = {"polarisation": "{}-polarised", "direction": "{}", "doppler": "{} Hz Doppler"}
    parts += [phrase.format(options.pop(key)) for key, phrase in phrases.items() if key in options]
    parts.append(f"{counted(options.pop('prbs'), 'PRB')} at {options.pop('scs')} kHz")
    return ", ".join([*parts, *(f"{key} {value}" for key, value in options.items())])
