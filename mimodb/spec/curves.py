"""What a result is of, in plain values that the database stores as columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from mimodb.chain.identity import Identified, digest_of
from mimodb.chain.link import Link
from mimodb.options.names import SUM_PRODUCT

IMPORTED = "import"  # the version of a curve whose LLRs came from a file
FAST, BLOCK = "fast", "block"
GAUSSIAN, ERASURE = "gaussian", "erasure"
CODE_FILES = ("file", "alist")  # either reads any matrix file
OWN_FAMILIES = ("Plug-in", "Imported")
CORRECTION_SAMPLES = 100_000


def demodulator_version(version: str) -> str:
    """A curve's version is the revision of its tallies, a point, and this."""
    return version.split(".", 1)[-1]


@dataclass(frozen=True)
class Curve(Identified):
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

    @classmethod
    def of(cls, row: Mapping[Any, Any]) -> "Curve":
        """Return the curve of a row that has its columns and its link's. Those that it lacks get their defaults."""
        return cls(link=Link.of(row), **{name: row[name] for name in CURVE_FIELDS if name in row})

    @property
    def aims(self) -> set[tuple[str, float]]:
        return {(key, value) for key in ("aim_rates", "aim_epsilons") for value in numbers(getattr(self, key))}

    @property
    def is_bound(self) -> bool:
        """Whether it is a capacity that is computed directly, without a demodulator's LLRs."""
        return self.output == "bound"

    @property
    def correction_blocks(self) -> int:
        """The blocks of a capacity point from which the correction of LLRs on this link is made."""
        return CORRECTION_SAMPLES // self.link.block_vectors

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


CURVE_FIELDS = [field.name for field in fields(Curve) if field.name != "link"]


@dataclass(frozen=True)
class Point(Identified):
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
