"""Links and times as people read them."""

from typing import NamedTuple

from mimodb.spec.curves import Link, digest_of


def short(reference: str) -> str:
    """A stored file's name with just enough of its digest to tell namesakes apart."""
    return reference[:-10] if digest_of(reference) else reference


def configuration(link: Link) -> str:
    """What the transmitter can choose.

    >>> configuration(Link(2, 4, "16qam", 8))
    '2x4 16-QAM'
    """
    name = link.modulation
    shown = short(name) if digest_of(name) else name.upper().replace("QAM", "-QAM").replace("8PSK", "8-PSK")
    labeling = " set-partitioned" if link.labeling == "set-partitioning" else ""
    return f"{link.tx}x{link.rx} {shown}{labeling}"


def conditions(link: Link) -> str:
    """What it cannot."""
    channel = {"rayleigh": "Rayleigh", "awgn": "AWGN"}.get(link.channel, short(link.channel))
    if link.tdl_options:
        channel = _delay_line(link.tdl_options)
    if not link.pilots:
        return channel
    return f"{channel}, {link.pilots} pilots" + (", known noise" if link.known_noise else "")


def _delay_line(options: dict[str, str]) -> str:
    spread = f" {options['spread']} ns" if "spread" in options else ""
    correlation = "" if options["correlation"] == "low" else f", {options['correlation']} correlation"
    return f"TDL-{options['profile'].upper()}{spread}{correlation}, {options['prbs']} PRBs at {options['scs']} kHz"


class LinkParts(NamedTuple):
    antennas: str
    modulation: str
    channel: str
    training: str


def link_parts(link: Link) -> LinkParts:
    antennas, _, modulation = configuration(link).partition(" ")
    channel = conditions(link.perfect)
    return LinkParts(antennas, modulation, channel, conditions(link).removeprefix(channel)[2:] or "perfect CSI")


def link_title(link: Link) -> str:
    return f"{configuration(link)}, {conditions(link)}"


def time_span(seconds: float) -> str:
    """To two digits.

    >>> [time_span(seconds) for seconds in (0.123, 100, 5000, 4e6)]
    ['0.12 s', '100 s', '83 min', '46 days']
    """
    units = [("s", 1, 120), ("min", 60, 120), ("h", 3600, 100), ("days", 86_400, float("inf"))]
    name, size = next((name, size) for name, size, most in units if seconds < most * size)
    return f"{float(f'{seconds / size:.2g}'):,.10g} {name}"
