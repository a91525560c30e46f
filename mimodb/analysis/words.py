"""Links and curves as people read them, and as the commands that compute them."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import Any

from mimodb.experiment.spec import IMPORTED, Curve, Link, digest_of

LINK_COLUMNS = ["tx", "rx", "modulation", "labeling", "channel", "pilots", "known_noise"]


def link_columns(link: Link) -> dict[str, Any]:
    return {key: getattr(link, key) for key in LINK_COLUMNS}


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
    return f"{link.tx}x{link.rx} {shown}{' set-partitioned' * (link.labeling == 'set-partitioning')}"


def conditions(link: Link) -> str:
    """What it cannot."""
    channel = {"rayleigh": "Rayleigh", "awgn": "AWGN"}.get(link.channel, short(link.channel))
    return channel + (f", {link.pilots} pilots{', known noise' * link.known_noise}" if link.pilots else "")


def link_title(link: Link) -> str:
    return f"{configuration(link)}, {conditions(link)}"


def snr_list(snrs: Iterable[float]) -> str:
    """
    >>> snr_list([0, 2, 4, 6, 7.5])
    '0:2:6,7.5'
    """
    left, parts = sorted(set(snrs)), []
    while left:
        steps = [round(b - a, 6) for a, b in pairwise(left)]
        count = 1 + next((i for i, step in enumerate(steps) if step != steps[0]), len(steps))
        count = count if count > 2 else 1
        parts.append(f"{left[0]:.9g}:{steps[0]:.9g}:{left[count - 1]:.9g}" if count > 1 else f"{left[0]:.9g}")
        left = left[count:]
    return ",".join(parts)


def flags(curve: Curve, budget: int) -> list[str]:
    """All that `mimodb enqueue` needs but the demodulator and the SNRs. `budget` is samples, blocks or frames."""
    link, usual = asdict(curve.link), asdict(Link(0, 0, "", 0))
    values: dict[str, Any] = {key: link[key] for key in LINK_COLUMNS if link[key] not in (usual[key], "custom")}
    if curve.kind == "capacity":
        values |= {"samples": budget}
    elif curve.kind == "outage":
        values |= {"kind": "outage", "blocks": budget, "samples": curve.channel_samples}
        values |= {"rate": curve.aim_rates.split(","), "epsilon": curve.aim_epsilons.split(",")}
    else:
        code = curve.code.rpartition("@")[0] if curve.code.startswith("ldpc:") else curve.code
        values |= {"kind": "ber", "code": code, "frames": budget, "iterations": curve.iterations}
        values |= {"no_correction": not curve.correction}
    words = []
    for key, value in values.items():
        for item in filter(None, value if isinstance(value, list) else [value]):
            words += [f"--{key.replace('_', '-')}"] + [str(item)] * (item is not True)
    return [*words, "--seed", str(curve.seed)]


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
        plugin = ["--plugin", "FILE.py"] * (curve.family == "Plug-in")
        words = *flags(curve, budget), *extra, *plugin, f"--snr={snr_list(snrs)}"
        merged.setdefault(words, []).extend(["--demod", curve.demodulator])
    return [f"{program} {shlex.join(['enqueue', *words, *names])}" for words, names in merged.items()] + commands
