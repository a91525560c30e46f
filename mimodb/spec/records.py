"""The records that pass between the planner, the queue and the workers.

A point is a curve (one experiment with one demodulator on one link) at one SNR. A block is the unit of work: one
reproducible batch of samples of one point. Its tally is its raw result, such as a histogram of LLRs. A point's
estimates, such as its capacity, are computed from its tallies.
"""

from dataclasses import dataclass, replace
from math import inf

from mimodb.chain.identity import digest_of
from mimodb.chain.link import Link
from mimodb.spec.curves import Point


@dataclass(frozen=True)
class Asset:
    """A user's channel file or constellation, or a code, stored under the hash of its contents."""

    reference: str  # how links and curves refer to it: kind:name@digest
    # The next two give three meanings each: for a channel file, for a constellation and for a code.
    length: int  # the number of channels, of constellation points, or of code bits
    dimension: int  # the number of distinct channels, of bits per symbol, or of message bits
    data: bytes = b""  # the contents, or nothing if they were not loaded

    @property
    def digest(self) -> str:
        """The hash of the contents, or "" for a standard code, which is not stored."""
        return digest_of(self.reference) or ""

    @property
    def name(self) -> str:
        """The reference without its digest."""
        return self.reference.rpartition("@")[0]


@dataclass(frozen=True)
class Order:
    """A request for the first `blocks` blocks of a point.

    A field whose comment begins with a kind of experiment applies only to that kind.
    """

    point: Point
    blocks: int
    cost: float = 0.0  # the estimated CPU seconds of one block
    priority: int = 0  # Tasks with a higher priority are claimed first.
    frame_errors: int = 0  # the frame errors, or uncoded symbol errors, at which the point stops; 0 for no limit
    correction_source: Point | None = None  # ber: the capacity point whose histogram corrects the LLRs
    rates: str = ""  # outage: the rates in bpcu whose outage probabilities are to be estimated, as in "2,6"
    epsilons: str = ""  # outage: the values of ε whose ε-capacities are to be estimated
    refine: bool = False  # outage: whether to refuse stored points that were sampled for other rates or epsilons
    likely_blocks: float = inf  # ber: the number of blocks after which the point will probably have stopped

    def with_demodulator_version(self, version: str) -> "Order":
        """Return the order with this version of the demodulator, both in its point and in its correction source."""

        def with_version(point: Point) -> Point:
            return Point(point.curve.with_demodulator_version(version), point.snr_db)

        return replace(
            self,
            point=with_version(self.point),
            correction_source=self.correction_source and with_version(self.correction_source),
        )


@dataclass(frozen=True)
class Timing:
    """The measured cost of a point's stored blocks."""

    vector_seconds: float | None  # the seconds to demodulate one vector, or None if that was not timed
    block_vectors: float  # the mean number of vectors per block


@dataclass(frozen=True)
class Probe:
    """The LLRs that a version of a plug-in gives for some fixed vectors, on one link at one SNR.

    Versions of a plug-in are told apart by their probes.
    """

    demodulator: str
    version: str  # the demodulator's version, which is the part of a curve's version after the first dot
    link: Link
    snr_db: float
    data: bytes  # a .npy file of LLRs, of the shape (repeats, vectors, bits per vector); 1 repeat unless random


@dataclass(frozen=True)
class Task:
    """A block that a worker has claimed, with what the worker needs to compute it."""

    id: int
    point_id: int
    point: Point
    block: int  # the block's number within its point, from 0
    cost: float  # the estimated CPU seconds
    correction_source: tuple[bytes, ...] = ()  # ber: the histograms (capacity tallies) that correct the LLRs
    probe: Probe | None = None  # the LLRs that the worker's copy of the plug-in must reproduce
    curve_id: int = 0


@dataclass(frozen=True)
class Block:
    """The result of a finished task. The fields are columns of the table `tallies`."""

    data: bytes  # the tally, as a .npz file
    vectors: int  # the number of vectors that were simulated
    demod_seconds: float | None = None  # the time to demodulate them, or None if that was not timed
    frame_errors: int = 0  # the wrong frames, or wrong uncoded symbols; enough of them stop a point early
    cpu_seconds: float = 0.0  # the time of the whole block, without compilation


@dataclass(frozen=True)
class Origin:
    """The machine and the release that computed some blocks. The fields are columns of the table `origins`."""

    host: str  # the machine's name
    cpu: str  # the processor's model
    mimodb_version: str


@dataclass(frozen=True)
class StalePoint:
    """A point whose estimates are older than its tallies."""

    point_id: int
    point: Point
    revision: int  # the point's count of changes, which the new estimates will be up to date with
    blocks: int  # the number of stored blocks
    last_block: int  # the last block that counts; later ones came after the point had enough frame errors
    rates: str  # outage: the rates in bpcu whose outage probabilities are to be estimated, as in "2,6"
    epsilons: str  # outage: the values of ε whose ε-capacities are to be estimated
    assets: dict[str, Asset]  # the curve's assets by digest, without their data


Estimates = dict[str, list[dict[str, object]]]  # the rows of one point's estimates, by the name of their table
