"""Curves that differ in one setting, lined up by its value."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from mimodb.analysis.results.curves import UNKNOWN, Measured, Series
from mimodb.chain.link import OPTIONS
from mimodb.chain.stage import SweepPoint, numeric_sweep_points
from mimodb.chain.stages import STAGES
from mimodb.chain.titles import LinkParts, link_parts
from mimodb.demod.registry import parse
from mimodb.errors import MimodbError
from mimodb.options.notation import split_options, tidy
from mimodb.spec.curves import IMPORTED

_TITLES = {
    **{name: option.axis for name, option in OPTIONS.items() if option.axis},
    **{name: title for stage in STAGES for name, title in stage.derived_axes.items()},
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
    """Return the curve's value of each setting that can be swept, and what is left of the curve without it."""
    link, parts = series.spec.link, link_parts(series.spec.link)
    settings = {key: (point.value, Rest(point.remainder, parts)) for key, point in _of_demodulator(series).items()}
    for index, stage in enumerate(STAGES):
        for key, point in stage.sweep_points(link).items():
            settings[key] = point.value, Rest(series.label, (*parts[:index], point.remainder, *parts[index + 1 :]))
    return settings


def _of_demodulator(series: Series) -> dict[str, SweepPoint]:
    """A description leaves out parameters at their defaults. Those of a plug-in are known only if it is loaded."""
    if series.spec.version == IMPORTED or series.label != series.spec.demodulator:
        return {}
    (name, named), values = split_options(series.label), dict[str, str]()
    with suppress(MimodbError):
        values = {key: str(value) for key, value in parse(series.label)}
    return numeric_sweep_points(name, values | named, named)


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
