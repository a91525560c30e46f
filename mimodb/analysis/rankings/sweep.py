"""Curves that differ in one setting, lined up by its value."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from mimodb.analysis.results.curves import UNKNOWN, Measured, Series
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError
from mimodb.options.notation import join_options, split_options, tidy
from mimodb.spec.curves import IMPORTED, digest_of
from mimodb.spec.titles import LinkParts, link_parts

_TITLES = {
    "tx": "Transmit antennas",
    "rx": "Receive antennas",
    "antennas": "Antennas on each side",
    "modulation": "Bits a symbol",
    "pilots": "Training length (pilots)",
    "correlation": "Correlation on each side",
    "kronecker:tx": "Transmit correlation",
    "kronecker:rx": "Receive correlation",
    "rice:k": "Rice factor",
    "tdl:spread": "Delay spread (ns)",
    "tdl:prbs": "Resource blocks",
    "tdl:scs": "Subcarrier spacing (kHz)",
    "size": "List size L",
    "k": "Paths K",
    "distance": "Hamming distance D",
}


class Rest(NamedTuple):
    """What is left of a curve without one setting."""

    label: str
    link: LinkParts


@dataclass(frozen=True)
class Sweep:
    setting: str
    lines: dict[Rest, dict[float, Series]]  # by ascending value
    others: list[Series]  # to which the setting does not apply

    @property
    def title(self) -> str:
        return _TITLES.get(self.setting, self.setting.capitalize())


def sweep(series: Sequence[Series], against: str | None = None) -> Sweep:
    """Against a setting that is named in full or by a word of its title, or else against the only one that varies."""
    found: dict[str, dict[Rest, dict[float, Series]]] = defaultdict(lambda: defaultdict(dict))
    for each in series:
        for setting, (value, rest) in _settings(each).items():
            found[setting][rest][value] = each
    varying = [setting for setting, lines in found.items() if max(map(len, lines.values())) > 1]
    setting = _chosen(varying, against, set(found))
    lines = {rest: dict(sorted(by_value.items())) for rest, by_value in found[setting].items()}
    swept = {each for by_value in lines.values() for each in by_value.values()}
    return Sweep(setting, lines, [each for each in series if each not in swept])


def _chosen(varying: list[str], against: str | None, present: set[str]) -> str:
    fitting = varying
    if against is not None:
        name = tidy(against)
        words = set(name.rpartition(":")[2].split("-"))
        alike = [each for each in varying if words <= {each.rpartition(":")[2], *_TITLES.get(each, "").lower().split()}]
        fitting = [name] if name in varying or (name in present and not alike) else alike
    if len(fitting) == 1:
        return fitting[0]
    if not varying:
        raise MimodbError("no setting varies among these curves; enqueue a list or a range, such as --rx 4,6,8")
    given = "" if against is None else f", got {against!r}"
    raise MimodbError(f"choose the setting with --against; those that vary are {', '.join(varying)}{given}")


def _settings(series: Series) -> dict[str, tuple[float, Rest]]:
    link, parts = series.spec.link, link_parts(series.spec.link)
    changes: dict[str, tuple[float, LinkParts]] = {
        "tx": (link.tx, parts._replace(antennas=f"{link.rx} receive antennas")),
        "rx": (link.rx, parts._replace(antennas=f"{link.tx} transmit antennas")),
    }
    if link.tx == link.rx:
        changes["antennas"] = link.tx, parts._replace(antennas="")
    if not digest_of(link.modulation):
        changes["modulation"] = link.bits_per_vector // link.tx, parts._replace(modulation=link.labeling)
    if link.pilots:
        changes["pilots"] = link.pilots, parts._replace(training="known noise" if link.known_noise else "")
    changes |= {key: (value, parts._replace(channel=rest)) for key, (value, rest) in _of_channel(link.channel).items()}
    found = {key: (value, Rest(series.label, rest)) for key, (value, rest) in changes.items()}
    return {key: (value, Rest(rest, parts)) for key, (value, rest) in _of_demodulator(series).items()} | found


def _of_channel(channel: str) -> dict[str, tuple[float, str]]:
    """Rayleigh fading is where correlation and the line of sight are zero."""
    if channel == "rayleigh":
        return dict.fromkeys(["correlation", "kronecker:tx", "kronecker:rx", "rice:k"], (0.0, ""))
    name, options = ("", {}) if digest_of(channel) else split_options(channel)
    found = {f"{name}:{key}": each for key, each in _numeric(name, options, options).items()}
    if name == "kronecker":
        for key, other in (("tx", "rx"), ("rx", "tx")):
            rest = "" if options[other] == "0" else f"{_TITLES[f'kronecker:{other}'].lower()} {options[other]}"
            found[f"kronecker:{key}"] = float(options[key]), rest
        found |= {"correlation": (float(options["tx"]), "")} if options["tx"] == options["rx"] else {}
    return {"rice:k": (float(options["k"]), "")} if name == "rice" else found


def _of_demodulator(series: Series) -> dict[str, tuple[float, str]]:
    """A description leaves out parameters at their defaults. Those of a plug-in are known only if it is loaded."""
    if series.spec.version == IMPORTED or series.label != series.spec.demodulator:
        return {}
    (name, named), values = split_options(series.label), dict[str, str]()
    with suppress(MimodbError):
        values = {key: str(value) for key, value in parse(series.label)}
    return _numeric(name, values | named, named)


def _numeric(name: str, values: dict[str, str], named: dict[str, str]) -> dict[str, tuple[float, str]]:
    found = {}
    for key, value in values.items():
        with suppress(ValueError):
            found[key] = float(value), join_options(name, {k: v for k, v in named.items() if k != key})
    return found


def data_share(series: Series, coherence: int | None) -> float:
    """Of the `coherence` channel uses for which one estimate holds, the share that the pilots leave."""
    return 1.0 if coherence is None else max(1 - series.spec.link.pilots / coherence, 0.0)


def net_rate(series: Series, snr_db: float, coherence: int | None) -> Measured:
    """At a stored SNR."""
    if snr_db not in series.snrs:
        return UNKNOWN
    share, i = data_share(series, coherence), series.snrs.index(snr_db)
    return Measured(share * series.values[i], share * series.stderrs[i])


def net_requirement(series: Series, rate: float, coherence: int | None) -> Measured:
    """The SNR at which `rate` is left after the pilots."""
    share = data_share(series, coherence)
    return series.required(rate / share) if rate < share * series.spec.link.bits_per_vector else UNKNOWN
