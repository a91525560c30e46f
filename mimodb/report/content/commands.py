"""The command lines that compute curves, or the points that curves lack.

A `Curve` holds the settings of a simulation, and a `Series` holds its results. Its points are its SNRs.
"""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from math import ceil, floor, log10
from typing import Any

import numpy as np

from mimodb.analysis.rankings.ranking import ranking_cases
from mimodb.analysis.results.curves import Series
from mimodb.chain.identity import digest_of
from mimodb.options.flags import flag_of
from mimodb.options.names import KINDS, SUM_PRODUCT
from mimodb.options.notation import without_plugin_marks
from mimodb.options.sweeps import as_ranges
from mimodb.spec.curves import FAST, IMPORTED, Curve


def flags(curve: Curve, budget: int) -> list[str]:
    """Return the flags with which `mimodb enqueue` computes a curve, except for the demodulator and the SNRs.

    `budget` is the number of samples, fading blocks or frames per point, depending on the kind of curve.
    """
    link = curve.link
    values: dict[str, Any] = link.flag_values
    values |= {"estimator": without_plugin_marks(link.estimator)} if link.has_plugin_estimator else {}
    may_be_wideband = link.prbs or digest_of(link.channel)  # wideband channels default to block fading
    values |= {"kind": curve.kind != "capacity" and curve.kind, "prior": curve.prior}
    values |= {"code": curve.code.rpartition("@")[0] if curve.code.startswith("ldpc:") else curve.code}
    values |= {KINDS[curve.kind].budget: budget} | ({"samples": curve.channel_samples} if curve.channel_samples else {})
    values |= {"rate": curve.aim_rates.split(","), "epsilon": curve.aim_epsilons.split(",")}
    if curve.code:
        values |= {"iterations": curve.iterations, "no_correction": not curve.correction}
        values |= {"outer_iterations": curve.outer_iterations} if curve.needs_priors else {}
        values |= {"harq": curve.harq} if curve.harq > 1 else {}
        values |= {"decoder": curve.decoder} if curve.decoder != SUM_PRODUCT else {}
        values |= {"fading": curve.fading} if curve.fading != FAST or may_be_wideband else {}
    return [*as_flags(values), "--seed", str(curve.seed)]


def as_flags(values: Mapping[str, Any]) -> list[str]:
    """Convert settings to command-line words. A list repeats its flag, and 0, False or an empty value gives none."""
    words = []
    for key, value in values.items():
        for item in filter(None, value if isinstance(value, list) else [value]):
            words += [flag_of(key)] if item is True else [flag_of(key), str(item)]
    return words


def enqueue_commands(
    curves: Sequence[tuple[Curve, Iterable[float], int]], program: str = "mimodb", extra: Sequence[str] = ()
) -> list[str]:
    """Return the fewest commands that compute these curves, each of which is given as (curve, SNRs in dB, budget).

    Curves that differ only in the demodulator share a command, and `extra` is added to it. An imported curve gets an
    `import-llrs` command.
    """
    demod_flags: dict[tuple[str, ...], list[str]] = {}
    commands = []
    for curve, snrs, budget in curves:
        if curve.version == IMPORTED:
            # The last two words give the seed, which is left out.
            link_flags = flags(curve, 0)[:-2]
            commands.append(
                f"{program} {shlex.join(['import-llrs', 'FILE', f'--name={curve.demodulator}', *link_flags])}"
            )
            continue
        plugin = ["--plugin", "FILE.py"] if curve.runs_user_code else []
        words = *flags(curve, budget), *extra, *plugin, f"--snr={as_ranges(snrs)}"
        demod_flags.setdefault(words, []).extend(["--demod", curve.demodulator])
    return [f"{program} {shlex.join(['enqueue', *words, *names])}" for words, names in demod_flags.items()] + commands


def run_command(commands: Iterable[str]) -> str:
    """Return the command that computes what these commands have enqueued, with the plug-ins that they load."""
    plugins = (path for command in commands for flag, path in pairwise(shlex.split(command)) if flag == "--plugin")
    return shlex.join(["mimodb", "run", *as_flags({"plugin": list(dict.fromkeys(plugins))})])


def commands_for_missing_snrs(series: Sequence[Series], rates: Sequence[float], program: str) -> list[str]:
    """Return the commands that extend the curves until their stored points enclose each of the rates, in bpcu."""
    missing_snrs: dict[Series, set[float]] = {}
    for rate, curves in ranking_cases(series, rates):
        for curve in curves:
            if not curve.encloses(rate):
                missing_snrs.setdefault(curve, set()).update(_further_snrs(curve, rate))
    return enqueue_commands(
        [(curve.spec, snrs, curve.samples) for curve, snrs in missing_snrs.items() if snrs], program
    )


def _further_snrs(series: Series, rate: float) -> list[float]:
    """Return further SNRs, in steps of 2 dB, with which the curve should enclose the rate.

    If the curve reaches the rate at its lowest SNR, they go down to where even Gaussian inputs fall short of it.
    Otherwise they go up to well past the SNR at which Gaussian inputs reach it.
    """
    link = series.spec.link
    if series.starts_above(rate):
        # The capacity is below log2(e) · rx · SNR, and log2(e) is less than 1.5.
        low = min(floor(10 * log10(rate / (1.5 * link.rx))), ceil(series.snrs[0]) - 6)
        return np.arange(ceil(series.snrs[0]) - 2, max(low - 2, -51), -2.0).tolist()
    # Gaussian inputs need about 3 dB per bit and layer. The rest is a margin, which is larger for outage.
    high = max(
        ceil(3 * rate / series.share / min(link.layers, link.rx)) + (24 if series.epsilon is None else 36),
        series.snrs[-1] + 10,
    )
    return np.arange(floor(series.snrs[-1]) + 2, min(high + 2, 101), 2.0).tolist()
