"""Curves and points, which say what was simulated, in plain values that the database stores as columns.

A curve is one kind of experiment with one demodulator on one link, which is everything between the code bits and the
demodulator. A point is a curve at one SNR. It is simulated in batches of samples called blocks, and a block's raw
result is its tally. A curve's revision is a number that rises when a release changes how such tallies are made.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from mimodb.chain.identity import Identified, digest_of
from mimodb.chain.link import Link
from mimodb.options.names import SUM_PRODUCT

IMPORTED = "import"  # the version of a curve whose LLRs came from a file
FAST, BLOCK = "fast", "block"  # the values of `Curve.fading`
GAUSSIAN, ERASURE = "gaussian", "erasure"  # the values of `Curve.prior`
CODE_FILES = ("file", "alist")  # Either prefix reads a code from a matrix file of any format.
OWN_FAMILIES = ("Plug-in", "Imported")  # the families of a user's own demodulators
CORRECTION_SAMPLES = 100_000  # the vectors in the histogram that corrects LLRs for a decoder


def demodulator_version(version: str) -> str:
    """Return the demodulator's part of a curve's version, which reads `REVISION.DEMODULATOR_VERSION`."""
    return version.split(".", 1)[-1]


@dataclass(frozen=True)
class Curve(Identified):
    """A specification of everything about a result except its SNR.

    The fields are columns of the table `curves`. A field whose comment begins with a kind applies only to that kind.
    """

    kind: str  # the experiment: "capacity", "outage", "ber", "exit" or "uncoded"
    link: Link
    demodulator: str  # its name and options, as in "lsd:size=8"
    version: str  # the revision of the tallies and the demodulator's version, joined by a dot; or IMPORTED
    seed: int
    family: str  # the demodulator's family, such as "Optimum" or "Plug-in"
    output: str  # what the demodulator gives: "soft" LLRs, "hard" decisions or a "bound" on the capacity
    channel_samples: int = 0  # outage: the vectors per channel, or 0 to adapt their number to the aims below
    aim_rates: str = ""  # outage, if adaptive: the rates in bpcu near which channels get more vectors, as in "2,6"
    aim_epsilons: str = ""  # outage, if adaptive: the outage probabilities near whose quantiles channels get more
    code: str = ""  # ber: the name of a standard code, or that of a stored one, as in "file:NAME@HASH"
    iterations: int = 0  # ber: the most iterations of the decoder
    correction: bool = False  # ber: whether the LLRs are corrected with a histogram before they are decoded
    fading: str = FAST  # ber: FAST for a new channel with every vector, or BLOCK for one fading block per frame
    decoder: str = SUM_PRODUCT  # ber: the decoding rule
    outer_iterations: int = 1  # ber: the passes through the demodulator and the decoder
    prior: str = ""  # exit: the model of the a-priori LLRs, GAUSSIAN or ERASURE
    harq: int = 1  # ber: the most transmissions of a frame

    @classmethod
    def of(cls, row: Mapping[Any, Any]) -> "Curve":
        """Return the curve of a row with the columns of `curves` and `links`. Missing columns get defaults."""
        return cls(link=Link.of(row), **{name: row[name] for name in CURVE_FIELDS if name in row})

    @classmethod
    def imported(cls, link: Link, name: str) -> "Curve":
        """Return the capacity curve of the LLRs that were imported under a name."""
        return cls("capacity", link, name, IMPORTED, 0, "Imported", "soft")

    @property
    def aims(self) -> set[tuple[str, float]]:
        """The targets of adaptive outage sampling, as pairs such as `("aim_rates", 2.0)`."""
        return {(key, value) for key in ("aim_rates", "aim_epsilons") for value in parse_numbers(getattr(self, key))}

    @property
    def is_bound(self) -> bool:
        """Whether the curve is a capacity that is computed directly, without a demodulator's LLRs."""
        return self.output == "bound"

    @property
    def decoder_input(self) -> str:
        """What the decoder gets. That is the demodulator's `output`, but a word length of one bit makes it "hard"."""
        return "hard" if self.link.llr_bits == 1 else self.output

    @property
    def correction_blocks(self) -> int:
        """The number of blocks of a capacity point whose histogram corrects the LLRs on this link for a decoder."""
        return CORRECTION_SAMPLES // self.link.block_vectors

    @property
    def needs_priors(self) -> bool:
        """Whether the demodulator is given a-priori LLRs, as for EXIT curves and iterative decoding."""
        return self.kind == "exit" or self.outer_iterations > 1

    @property
    def corrects_soft_llrs(self) -> bool:
        return self.correction and self.output == "soft"

    @property
    def picks_stored_channels(self) -> bool:
        """Whether the curve is a coded error rate in which every vector takes a matrix from a channel file."""
        return self.kind == "ber" and self.fading == FAST and digest_of(self.link.channel) is not None

    @property
    def is_own(self) -> bool:
        """Whether the LLRs are a user's own, from a plug-in or an imported file."""
        return self.family in OWN_FAMILIES

    @property
    def demodulator_version(self) -> str:
        return demodulator_version(self.version)

    @property
    def has_plugin(self) -> bool:
        """Whether the demodulator is a plug-in, or starts from the output of one.

        The latter shows in its version, since the versions of built-in demodulators are small numbers, which are joined
        by "+" if one starts from another.
        """
        return self.family == "Plug-in" or not re.fullmatch(r"\d+\.\d\d?(\+\d\d?)*", self.version)

    @property
    def runs_user_code(self) -> bool:
        """Whether the demodulator or the channel estimator is a plug-in, which might crash or never return."""
        return self.has_plugin or self.link.has_plugin_estimator

    @property
    def is_outdated(self) -> bool:
        """Whether an earlier release made the curve's tallies, in a way that has since been corrected."""
        return self.version != IMPORTED and int(self.version.partition(".")[0]) < self._revision

    @property
    def ergodic(self) -> "Curve":
        """The capacity curve of the same demodulator, link and seed."""
        curve = Curve("capacity", self.link, self.demodulator, "", self.seed, self.family, self.output)
        return curve.with_demodulator_version(self.demodulator_version)

    def with_demodulator_version(self, version: str) -> "Curve":
        """Return the curve with this version of its demodulator, and with the current revision of its tallies."""
        return replace(self, version=f"{self._revision}.{version}")

    @property
    def _revision(self) -> int:
        """The current revision of the random draws, block sizes and tallies of such a curve.

        Whoever changes any of these must raise it for the curves whose tallies are affected.
        """
        if self.kind == "ber":
            return 2 if self.corrects_soft_llrs or self.picks_stored_channels else 1
        return 2 if self.kind == "outage" and (self.aims or self.output == "soft") else 1

    @property
    def digests(self) -> list[str]:
        """The hashes of the stored channel file, constellation and code that a worker needs for this curve."""
        return [*self.link.digests, *filter(None, [digest_of(self.code)])]


CURVE_FIELDS = [field.name for field in fields(Curve) if field.name != "link"]


@dataclass(frozen=True)
class Point(Identified):
    """One SNR of a curve."""

    curve: Curve
    snr_db: float


def parse_numbers(text: str) -> list[float]:
    """Return the numbers in a comma-separated string. This is the inverse of `format_numbers`."""
    return [float(item) for item in text.split(",") if item]


def format_numbers(*values: float) -> str:
    """Return a set of numbers as one canonical string, sorted and without repeats: 6, 2.0 and 6 give "2,6"."""
    return ",".join(repr(float(value)).removesuffix(".0") for value in sorted(set(values)))


def union(first: str, second: str) -> str:
    """Return the union of two comma-separated sets of numbers, as a canonical string."""
    return format_numbers(*parse_numbers(first), *parse_numbers(second))
