"""What a result is of, in plain values that the database stores as columns."""

import hashlib
import json
import re
from dataclasses import MISSING, dataclass, fields, replace
from functools import cached_property
from typing import Any

from mimodb.options.names import SUM_PRODUCT

IMPORTED = "import"  # the version of a curve whose LLRs came from a file
FAST, BLOCK = "fast", "block"
GAUSSIAN, ERASURE = "gaussian", "erasure"
CODE_FILES = ("file", "alist")  # either reads any matrix file
OWN_FAMILIES = ("Plug-in", "Imported")
CORRECTION_SAMPLES = 100_000
_BLOCK_SIZES = (25_000, 10_000, 5_000, 2_000, 1_000, 500)
_REFERENCE = re.compile(r"(?s)[a-z]+:.*@([0-9a-f]{16})")


def digest_of(text: str) -> str | None:
    """The digest in a reference to stored data, such as `file:office.mat@3f9a0c1e5b7d2468`."""
    match = _REFERENCE.fullmatch(text)
    return match and match[1]


def demodulator_version(version: str) -> str:
    """A curve's version is the revision of its tallies, a point, and this."""
    return version.split(".", 1)[-1]


class _Identified:
    @cached_property
    def key(self) -> str:
        """A hash of the canonical form. File names and defaults stay out of it, so a new field changes no key."""
        form = {}
        for field in fields(self):  # type: ignore[arg-type]
            value: Any = getattr(self, field.name)
            if field.default is MISSING or value != field.default:
                is_reference = field.name in ("modulation", "channel", "code")
                form[field.name] = getattr(value, "key", is_reference and digest_of(value)) or value
        return hashlib.sha256(json.dumps(form, sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Link(_Identified):
    tx: int
    rx: int
    modulation: str
    bits_per_vector: int
    labeling: str = "gray"
    channel: str = "rayleigh"
    pilots: int = 0  # 0 is perfect CSI
    known_noise: bool = False

    @property
    def block_vectors(self) -> int:
        """Vectors in a block: fewer for large links, so that a block stays quick and small."""
        fits = min(200_000 // self.bits_per_vector, (1 << 20) // (self.rx * self.tx))
        return next(size for size in _BLOCK_SIZES if size <= fits)

    @property
    def digests(self) -> list[str]:
        return list(filter(None, map(digest_of, (self.modulation, self.channel))))

    @property
    def tdl_options(self) -> dict[str, str]:
        """Empty for any other channel."""
        name, _, options = self.channel.partition(":")
        return dict(item.split("=") for item in options.split(",")) if name == "tdl" else {}

    @property
    def prbs(self) -> int | None:
        """The resource blocks that a tdl channel spans. Other channels have no width of their own."""
        return int(self.tdl_options["prbs"]) if self.tdl_options else None

    @property
    def perfect(self) -> "Link":
        """The same with perfect CSI."""
        return replace(self, pilots=0, known_noise=False)

    @property
    def calibration_blocks(self) -> int:
        return CORRECTION_SAMPLES // self.block_vectors


LINK_COLUMNS = ["tx", "rx", "modulation", "labeling", "channel", "pilots", "known_noise"]


def link_columns(link: Link) -> dict[str, Any]:
    return {key: getattr(link, key) for key in LINK_COLUMNS}


@dataclass(frozen=True)
class Curve(_Identified):
    """Everything about a result but its SNR."""

    kind: str
    link: Link
    demodulator: str
    version: str
    seed: int
    family: str
    output: str
    channel_samples: int = 0  # outage: vectors for each channel, or 0 for adaptive sampling
    aim_rates: str = ""  # adaptive outage: the rates and epsilons near which channels are refined
    aim_epsilons: str = ""
    code: str = ""
    iterations: int = 0
    correction: bool = False
    fading: str = FAST  # ber: or one fading block a frame
    decoder: str = SUM_PRODUCT
    outer_iterations: int = 1  # ber: passes through the demodulator and the decoder
    prior: str = ""  # exit: GAUSSIAN or ERASURE

    @property
    def aims(self) -> set[tuple[str, float]]:
        return {(key, value) for key in ("aim_rates", "aim_epsilons") for value in numbers(getattr(self, key))}

    @property
    def needs_priors(self) -> bool:
        return self.kind == "exit" or self.outer_iterations > 1

    @property
    def corrects_soft_llrs(self) -> bool:
        return self.correction and self.output == "soft"

    @property
    def picks_stored_channels(self) -> bool:
        """Whether each vector of its frames takes a matrix from a channel file."""
        return self.kind == "ber" and self.fading == FAST and digest_of(self.link.channel) is not None

    @property
    def is_own(self) -> bool:
        """Whether its LLRs are a user's."""
        return self.family in OWN_FAMILIES

    @property
    def demodulator_version(self) -> str:
        return demodulator_version(self.version)

    @property
    def has_plugin(self) -> bool:
        """Whether it is a plug-in or starts from one, whose version is not the small number of a built-in."""
        return self.family == "Plug-in" or not re.fullmatch(r"\d+\.\d\d?(\+\d\d?)*", self.version)

    @property
    def is_outdated(self) -> bool:
        """Whether an earlier release made its tallies, in a way that has since been corrected."""
        return self.version != IMPORTED and int(self.version.partition(".")[0]) < self._revision

    @property
    def ergodic(self) -> "Curve":
        """The capacity curve of the same demodulator, link and seed."""
        curve = Curve("capacity", self.link, self.demodulator, "", self.seed, self.family, self.output)
        return curve.with_demodulator_version(self.demodulator_version)

    def with_demodulator_version(self, version: str) -> "Curve":
        return replace(self, version=f"{self._revision}.{version}")

    @property
    def _revision(self) -> int:
        """Of the draws, block sizes and tallies: raise it for the curves whose tallies a change touches."""
        if self.kind == "ber":
            return 2 if self.corrects_soft_llrs or self.picks_stored_channels else 1
        return 2 if self.kind == "outage" and (self.aims or self.output == "soft") else 1

    @property
    def digests(self) -> list[str]:
        """Of the stored data that a worker needs for it."""
        return [*self.link.digests, *filter(None, [digest_of(self.code)])]


@dataclass(frozen=True)
class Point(_Identified):
    curve: Curve
    snr_db: float


def numbers(text: str) -> list[float]:
    """The inverse of `listed`."""
    return [float(item) for item in text.split(",") if item]


def listed(*values: float) -> str:
    """A set of numbers as one canonical string.

    >>> listed(6, 2.0, 6)
    '2,6'
    """
    return ",".join(repr(float(value)).removesuffix(".0") for value in sorted(set(values)))


def union(first: str, second: str) -> str:
    return listed(*numbers(first), *numbers(second))
