"""The commands that compute curves, or the points that they lack."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from math import ceil, floor, log10
from typing import Any

import numpy as np

from mimodb.analysis.rankings.ranking import questions
from mimodb.analysis.results.curves import Series
from mimodb.chain.identity import digest_of
from mimodb.options.flags import flag_of
from mimodb.options.names import KINDS, SUM_PRODUCT
from mimodb.options.sweeps import as_ranges
from mimodb.spec.curves import FAST, IMPORTED, Curve


def flags(curve: Curve, budget: int) -> list[str]:
    """All that `mimodb enqueue` needs but the demodulator and the SNRs. `budget` is samples, blocks or frames."""
    link = curve.link
    values: dict[str, Any] = {
        name: value if value is True else str(value) for name, value in link.chosen_options.items() if value != "custom"
    }
    may_be_wideband = link.prbs or digest_of(link.channel)  # where block fading is the default
    values |= {"kind": curve.kind != "capacity" and curve.kind, "prior": curve.prior}
    values |= {"code": curve.code.rpartition("@")[0] if curve.code.startswith("ldpc:") else curve.code}
    values |= {KINDS[curve.kind].budget: budget} | ({"samples": curve.channel_samples} if curve.channel_samples else {})
    values |= {"rate": curve.aim_rates.split(","), "epsilon": curve.aim_epsilons.split(",")}
    if curve.code:
        values |= {"iterations": curve.iterations, "no_correction": not curve.correction}
        values |= {"outer_iterations": curve.outer_iterations} if curve.needs_priors else {}
        values |= {"decoder": curve.decoder} if curve.decoder != SUM_PRODUCT else {}
        values |= {"fading": curve.fading} if curve.fading != FAST or may_be_wideband else {}
    return [*as_flags(values), "--seed", str(curve.seed)]


def as_flags(values: Mapping[str, Any]) -> list[str]:
    """A list repeats its flag, and what is 0, empty or False has none."""
    words = []
    for key, value in values.items():
        for item in filter(None, value if isinstance(value, list) else [value]):
            words += [flag_of(key)] if item is True else [flag_of(key), str(item)]
    return words


def enqueue_commands(
    curves: Sequence[tuple[Curve, Iterable[float], int]], program: str = "mimodb", extra: Sequence[str] = ()
) -> list[str]:
    """The fewest commands for some (curve, SNRs, budget)."""
    merged: dict[tuple[str, ...], list[str]] = {}
    commands = []
    for curve, snrs, budget in curves:
        if curve.version == IMPORTED:
            link = flags(curve, 0)[:-2]
            commands.append(f"{program} {shlex.join(['import-llrs', 'FILE', f'--name={curve.demodulator}', *link])}")
            continue
        plugin = ["--plugin", "FILE.py"] if curve.family == "Plug-in" else []
        words = *flags(curve, budget), *extra, *plugin, f"--snr={as_ranges(snrs)}"
        merged.setdefault(words, []).extend(["--demod", curve.demodulator])
    return [f"{program} {shlex.join(['enqueue', *words, *names])}" for words, names in merged.items()] + commands


def missing_commands(series: Sequence[Series], rates: Sequence[float], program: str) -> list[str]:
    """What to enqueue so that the curves enclose the rates."""
    wanted: dict[Series, set[float]] = {}
    for rate, members in questions(series, rates):
        for each in members:
            if not each.encloses(rate):
                wanted.setdefault(each, set()).update(_further_snrs(each, rate))
    return enqueue_commands([(each.spec, snrs, each.samples) for each, snrs in wanted.items() if snrs], program)


def _further_snrs(series: Series, rate: float) -> list[float]:
    """Down to where even Gaussian inputs fall short, or up to well past where they succeed."""
    link = series.spec.link
    if series.is_past(rate):
        low = min(floor(10 * log10(rate / (1.5 * link.rx))), ceil(series.snrs[0]) - 6)
        return np.arange(ceil(series.snrs[0]) - 2, max(low - 2, -51), -2.0).tolist()
    high = max(ceil(3 * rate / min(link.tx, link.rx)) + (24 if series.epsilon is None else 36), series.snrs[-1] + 10)
    return np.arange(floor(series.snrs[-1]) + 2, min(high + 2, 101), 2.0).tolist()
