"""What a result is of, in plain values that the database stores as columns."""

import hashlib
import json
import re
from dataclasses import MISSING, dataclass, fields
from functools import cached_property
from typing import Any

IMPORTED = "import"  # the version of a curve whose LLRs came from a file
CALIBRATION_SAMPLES = 100_000
_BLOCK_SIZES = (25_000, 10_000, 5_000, 2_000, 1_000, 500)
_REFERENCE = re.compile(r"(?s)[a-z]+:.*@([0-9a-f]{16})")


def digest_of(text: str) -> str | None:
    """The digest in a reference to stored data, such as `file:office.mat@3f9a0c1e5b7d2468`."""
    match = _REFERENCE.fullmatch(text)
    return match and match[1]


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
    def calibration_blocks(self) -> int:
        return CALIBRATION_SAMPLES // self.block_vectors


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

    @property
    def digests(self) -> list[str]:
        """Of the stored data that a worker needs for it."""
        return list(filter(None, map(digest_of, (self.link.modulation, self.link.channel, self.code))))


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
