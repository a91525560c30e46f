"""The records that pass between the planner, the queue and the workers."""

from dataclasses import dataclass, replace
from math import inf

from mimodb.chain.identity import digest_of
from mimodb.chain.link import Link
from mimodb.spec.curves import Point


@dataclass(frozen=True)
class Asset:
    """A user's channels or constellation, or a code, stored under the hash of its contents."""

    reference: str  # kind:name@digest
    length: int  # matrices, points, or code bits
    dimension: int  # distinct matrices, bits per symbol, or message bits
    data: bytes = b""

    @property
    def digest(self) -> str:
        return digest_of(self.reference) or ""

    @property
    def name(self) -> str:
        return self.reference.rpartition("@")[0]


@dataclass(frozen=True)
class Order:
    """A point, and how much of it is wanted."""

    point: Point
    blocks: int
    cost: float = 0.0  # the estimated CPU seconds of one block
    priority: int = 0
    frame_errors: int = 0  # ber: stop once this many frames have failed
    correction_source: Point | None = None  # ber: the capacity point whose histogram corrects the LLRs
    rates: str = ""  # outage: what the views should show
    epsilons: str = ""
    refine: bool = False  # outage: stored points that were aimed elsewhere will not do
    likely_blocks: float = inf  # ber: after which it will probably have stopped

    def with_demodulator_version(self, version: str) -> "Order":
        def changed(point: Point) -> Point:
            return Point(point.curve.with_demodulator_version(version), point.snr_db)

        return replace(
            self,
            point=changed(self.point),
            correction_source=self.correction_source and changed(self.correction_source),
        )


@dataclass(frozen=True)
class Timing:
    """What a point's stored blocks took."""

    vector_seconds: float | None  # to demodulate, if that was timed
    block_vectors: float


@dataclass(frozen=True)
class Probe:
    """What a version of a plug-in makes of some fixed vectors on one link at one SNR."""

    demodulator: str
    version: str
    link: Link
    snr_db: float
    data: bytes


@dataclass(frozen=True)
class Task:
    id: int
    point_id: int
    point: Point
    block: int
    cost: float
    correction_source: tuple[bytes, ...] = ()
    probe: Probe | None = None  # which the worker's own plug-in must match
    curve_id: int = 0


@dataclass(frozen=True)
class Block:
    """A finished task."""

    data: bytes
    vectors: int
    demod_seconds: float | None = None
    frame_errors: int = 0
    cpu_seconds: float = 0.0


@dataclass(frozen=True)
class Origin:
    """Where blocks were computed."""

    host: str
    cpu: str
    mimodb_version: str


@dataclass(frozen=True)
class StalePoint:
    """A point whose estimates are older than its tallies."""

    point_id: int
    point: Point
    revision: int
    blocks: int
    last_block: int  # later ones lie past the point's stopping rule
    rates: str
    epsilons: str
    assets: dict[str, Asset]  # without their data


Estimates = dict[str, list[dict[str, object]]]  # rows, by the name of their table
