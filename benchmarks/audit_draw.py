"""Random links, demodulators and codes for the audit, from all that mimodb accepts. A new option belongs here."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import mimodb
from mimodb.demod.base import Setup
from mimodb.demod.registry import parse
from mimodb.phy.channel import complex_normal

_MODULATIONS = {"bpsk": 1, "4qam": 2, "8psk": 3, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}
_FILE_SIZES = (1, 2, 7, 40, 50, 100, 125, 249, 250, 251, 500, 1000, 4096, 20_011)
_DEMODULATORS = (
    *("map", "maxlog", "ml", "zf", "zf-hard", "mmse", "mmse-hard", "lr-mmse-hard", "sic", "softic", "mmse-pic", "ep"),
    *("flip:distance=1", "lsd:size=4", "lsd:size=8,clip=4", "kbest:k=4", "kbest", "sdr", "sdr-hard", "linf"),
    *("linf-hard", "amp", "oamp", "mmse-cg"),
)
# So that one case takes seconds: the most seconds for a vector, and the most bits in a vector of a tree search.
_AFFORDABLE_SECONDS, _TREE_BITS = 4e-6, 12
SLOT_SHARE = 0.3  # the share of links that get a Doppler shift, DMRS or interference
_PRECODED_SHARE = _QUANTISED_SHARE = 0.2


def pick(rng: np.random.Generator, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


@dataclass(frozen=True)
class RandomLink:
    """A link as keyword arguments of `enqueue`, with what the checks need to know of it."""

    settings: dict[str, Any]
    setup: Setup
    title: str

    @property
    def is_ideal(self) -> bool:
        """Whether the receiver knows the channel and the interference, and does not quantise its LLRs."""
        settings = self.settings
        has_true_channel = not settings.get("pilots") and settings.get("estimator", "perfect") == "perfect"
        return has_true_channel and settings.get("whitening", "known") == "known" and "llr_bits" not in settings

    def fading(self, rng: np.random.Generator) -> str:
        """Draw the fading of coded frames. With DMRS or a precoder for the band, it is always block fading."""
        drawn = pick(rng, "fast", "fast", "block")
        has_band_precoder = "precoder" in self.settings and "prbs=" in self.title
        return "block" if "dmrs" in self.settings or has_band_precoder else drawn

    @property
    def stored_channels(self) -> int:
        """The number of fading blocks in its channel file, or 0 for a channel model."""
        channel = self.settings["channel"]
        return len(channel) if isinstance(channel, np.ndarray) else 0

    def can_afford(self, name: str) -> bool:
        """Whether the demodulator accepts this link and is quick on it."""
        demodulator = parse(name)
        try:
            demodulator.check(self.setup)
        except mimodb.MimodbError:
            return False
        is_slow_tree = demodulator.has_uneven_cost and self.setup.bits > _TREE_BITS
        return name == "mmse" or (demodulator.cost(self.setup) < _AFFORDABLE_SECONDS and not is_slow_tree)

    def demodulators(self, rng: np.random.Generator, count: int, output: str = "") -> list[str]:
        """Draw up to `count` different demodulators, of one kind of `output` if that is given."""
        names = [name for name in _DEMODULATORS if self.can_afford(name) and output in ("", parse(name).output)]
        return [str(parse(name)) for name in rng.permutation(names)[:count].tolist()]

    def snrs(self, rng: np.random.Generator, count: int) -> list[float]:
        """Draw SNRs: most where the capacity rises, and one anywhere from −50 to 100 dB."""
        middle = 1.5 * self.setup.bits / min(self.setup.tx, self.setup.rx) - 10 * np.log10(
            self.setup.rx / self.setup.tx
        )
        snrs = np.append(rng.normal(middle, 10, count - 1), rng.uniform(-50, 100))
        return sorted(set(snrs.clip(-50, 100).round(1).tolist()))


def random_link(
    rng: np.random.Generator, modulation: str | None = None, most_tx: int = 16, least_channels: int = 1
) -> RandomLink:
    """Draw a link. A given `modulation` has Gray labels, and a channel file has at least `least_channels` blocks."""
    tx = min(pick(rng, 1, 1, 2, 2, 2, 2, 3, 4, 4, 4, 8, 16), most_tx)
    rx = max(pick(rng, tx // 2, tx - 1, tx, tx, tx, tx + 1, 2 * tx, 2 * tx, 8 * tx), 1)
    settings: dict[str, Any] = {"tx": tx, "rx": rx, "modulation": modulation}
    if modulation is None:
        settings["modulation"] = pick(rng, *_MODULATIONS, "4qam", "4qam", "4qam", "16qam", "16qam", "own")
        if settings["modulation"] in ("8psk", "16qam") and rng.random() < 0.2:
            settings["labeling"] = "set-partitioning"
    title = ", ".join(f"{key}={value}" for key, value in settings.items())
    if settings["modulation"] == "own":
        settings["modulation"] = complex_normal(rng, (pick(rng, 4, 8),))
        constellation = mimodb.Constellation(settings["modulation"])
    else:
        constellation = mimodb.constellation(settings["modulation"], settings.get("labeling", "gray"))
    channel_settings, channel_title = _channel(rng, rx, tx, least_channels)
    if rng.random() < 0.2:
        settings |= {"pilots": tx + pick(rng, 1, 2, 8), "known_noise": bool(rng.random() < 0.3)}
        title += f", pilots={settings['pilots']}, known_noise={settings['known_noise']}"
    if (slot_rng := rng.spawn(1)[0]).random() < SLOT_SHARE:
        channel_settings = _slot_settings(slot_rng, tx)
        settings = {key: value for key, value in settings.items() if key not in ("pilots", "known_noise")}
        title, channel_title = title.partition(", pilots")[0], str(channel_settings)
    later = _layers_and_word_length(rng.spawn(1)[0], tx, rx)
    layers = later.get("layers", tx)
    title = ", ".join([title, channel_title, *(f"{key}={value}" for key, value in later.items())])
    return RandomLink(settings | channel_settings | later, Setup(layers, rx, constellation.per_layer(layers)), title)


def large_link(rng: np.random.Generator) -> RandomLink:
    """Draw a flat link with more than 16 layers, up to the largest that mimodb accepts."""
    tx, modulation = pick(rng, 17, 24, 32, 32, 64), pick(rng, "bpsk", "4qam", "8psk", "16qam", "16qam", "256qam")
    rx = pick(rng, tx // 2, tx, tx + 1, 2 * tx, 4 * tx)
    channel = pick(rng, "rayleigh", "rayleigh", "rice:k=1", "kronecker:tx=0.5,rx=0.5", "kronecker:tx=0,rx=0.95")
    settings = {"tx": tx, "rx": rx, "modulation": modulation, "channel": channel}
    settings |= pick(rng, {}, {}, {}, {"pilots": 2 * tx}, {"inr": 10}, {"llr_bits": 4})
    return RandomLink(settings, Setup(tx, rx, mimodb.constellation(modulation).per_layer(tx)), str(settings))


def _layers_and_word_length(rng: np.random.Generator, tx: int, rx: int) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if rng.random() < _PRECODED_SHARE and tx > 1:
        settings |= {"layers": int(rng.integers(min(tx, rx))) + 1, "precoder": "svd"}
    if rng.random() < _QUANTISED_SHARE:
        settings["llr_bits"] = pick(rng, 1, 2, 3, 4, 4, 6, 12)
    return settings


def _channel(rng: np.random.Generator, rx: int, tx: int, least_channels: int) -> tuple[dict[str, Any], str]:
    kind = pick(rng, "rayleigh", "rayleigh", "kronecker", "rice", "tdl", "file", "file", "awgn")
    if kind == "file":
        count = pick(rng, *(size for size in _FILE_SIZES if size >= least_channels))
        count, subcarriers = min(count, max((1 << 20) // (rx * tx), least_channels)), pick(rng, 1, 1, 1, 4)
        losses_db = rng.uniform(0, pick(rng, 0, 6, 25), tx).round()
        h = complex_normal(rng, (count, subcarriers, rx, tx)) * 10 ** (-losses_db / 20)
        shadowing_db, blocked = pick(rng, 0, 0, 8), pick(rng, 0, 0, 0, 0.3)
        h *= 10 ** (rng.normal(0, shadowing_db, (count, 1, 1, 1)) / 20)
        h[: int(blocked * count)] *= pick(rng, 0, 1e-3)
        title = f"a file of {count} × {subcarriers} matrices with layers {losses_db.tolist()} dB down"
        title += f", {shadowing_db} dB of shadowing and {blocked:.0%} blocked"
        return {"channel": h, "channel_layout": "n,subcarrier,rx,tx"}, title
    profile = pick(rng, "a30", "b100", "c,spread=300", "d,spread=100", "a,spread=1000")
    models = {
        "kronecker": f"kronecker:tx={pick(rng, 0, 0.5, 0.9)},rx={pick(rng, 0, 0.5, 0.95)}",
        "rice": f"rice:k={pick(rng, 1, 5, 30)}",
        "tdl": f"tdl:profile={profile},correlation={pick(rng, 'low', 'low', 'medium', 'high')},prbs={pick(rng, 1, 3)}",
        "awgn": "awgn" if rx == tx else "rayleigh",
    }
    return {"channel": models.get(kind, kind)}, models.get(kind, kind)


def _slot_settings(rng: np.random.Generator, tx: int) -> dict[str, Any]:
    """Draw a channel with a Doppler shift, DMRS or interference, and a receiver for it."""
    if rng.random() < 0.2:
        settings: dict[str, Any] = {"channel": pick(rng, "rayleigh", "rice:k=5", "kronecker:tx=0.5,rx=0.9")}
    else:
        tdl = f"tdl:profile={pick(rng, 'a10', 'a30', 'c60', 'c300', 'd30')},correlation={pick(rng, 'low', 'medium-a')}"
        cdl = (
            f"cdl:profile={pick(rng, *'abcde')},spread={pick(rng, 30, 300)},polarisation={pick(rng, 'single', 'cross')}"
        )
        doppler = pick(rng, 0, 10, 100, 400, 1500)
        settings = {"channel": f"{pick(rng, tdl, tdl, cdl)},doppler={doppler},prbs={pick(rng, 1, 2, 4)}"}
        if tx <= 4 and rng.random() < 0.8:
            estimator = pick(rng, "perfect", "perfect", "ls", "lmmse", "lmmse", "lmmse:spread=1000,doppler=200")
            settings |= {"dmrs": pick(rng, 1, 2, 2, 3, 4), "estimator": estimator}
    if "prbs" not in settings["channel"] or rng.random() < 0.5:
        whitening = pick(rng, "none", "known", "known", *["estimated"] * 2 * ("dmrs" in settings))
        settings |= {"inr": pick(rng, -10, 3, 10, 30), "interferers": pick(rng, 1, 1, 2, 5), "whitening": whitening}
    return settings


def random_mcs(rng: np.random.Generator) -> tuple[dict[str, Any], str]:
    """Draw the settings of a transport block, and give its modulation."""
    table = pick(rng, 1, 1, 2, 3)
    index = int(rng.integers(28))
    if index < 27 and rng.spawn(1)[0].random() < 0.15:
        table = 4
    modulation = mimodb.code(f"mcs:index={index},table={table}").mcs.modulation
    return {"mcs": index, "mcs_table": table}, modulation


def random_code(rng: np.random.Generator) -> str:
    """Draw a code that fits any link. The designed ones are few, since each takes some seconds to design."""
    length, rate = pick(rng, 200, 1000, 3000), rng.uniform(0.1, 0.93)
    designed = f"ldpc:rate={pick(rng, '1/2', '9/10')},length=1000"
    return pick(rng, designed, *[f"nr:k={round(rate * length)},n={length}"] * 4)
