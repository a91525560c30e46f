"""The tables of the database. docs/schema.md describes them for users.

A link is everything between the code bits and the demodulator. A curve is one kind of experiment with one demodulator
on one link, and a point is a curve at one SNR. A block is the unit of work: one numbered batch of a point's samples. It
is a task while it is unfinished, and its raw result is a tally. A point's estimates are computed from its tallies. A
request is one command that asked for results, and an order is what it wants of one point.

Columns that are also fields of a record in `mimodb.spec` are explained there.
"""

from datetime import datetime
from typing import Annotated, Any, ClassVar

from sqlalchemy import (
    BigInteger,
    DateTime,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Text,
    UniqueConstraint,
    case,
    false,
    func,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from mimodb.chain.link import LATER_COLUMNS, OPTIONS
from mimodb.store.link_columns import link_column

Id = Annotated[int, mapped_column(primary_key=True)]
Key = Annotated[str, mapped_column(unique=True)]  # a hash of a link, curve or point, the same in every database
BigInt = Annotated[int, mapped_column(BigInteger)]
Counter = Annotated[int, mapped_column(server_default="0")]
PointId = Annotated[int, mapped_column(ForeignKey("points.id"), primary_key=True)]

# These are the states of a task. It is WAITING until the histogram that corrects its LLRs is complete, and FAILED once
# it has been set aside after too many attempts.
READY, WAITING, RUNNING, FAILED = "ready", "waiting", "running", "failed"


class Base(DeclarativeBase):
    """The base class of all tables, which fixes the column types and the names of constraints."""

    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        float: Double,
        datetime: DateTime(timezone=True),
    }
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
        }
    )


class Asset(Base):
    """A channel file, constellation or code, under the hash of its contents."""

    __tablename__ = "assets"
    digest: Mapped[str] = mapped_column(primary_key=True)
    reference: Mapped[str]
    length: Mapped[int]
    dimension: Mapped[int]
    data: Mapped[bytes]


class Link(Base):
    """A link. These are the columns of the first schema; the loop below adds those of options added since."""

    __tablename__ = "links"
    id: Mapped[Id]
    key: Mapped[Key]
    tx: Mapped[int]
    rx: Mapped[int]
    modulation: Mapped[str]
    bits_per_vector: Mapped[int]
    labeling: Mapped[str]
    channel: Mapped[str]
    pilots: Mapped[int]
    known_noise: Mapped[bool]


for _name in LATER_COLUMNS:
    setattr(Link, _name, link_column(_name, OPTIONS[_name].default))


class Curve(Base):
    """A curve, which is everything about a result except its SNR."""

    __tablename__ = "curves"
    id: Mapped[Id]
    key: Mapped[Key]
    link_id: Mapped[int] = mapped_column(ForeignKey("links.id"))
    kind: Mapped[str]
    demodulator: Mapped[str]
    version: Mapped[str]
    seed: Mapped[BigInt]
    family: Mapped[str]
    output: Mapped[str]
    channel_samples: Mapped[int]
    aim_rates: Mapped[str]
    aim_epsilons: Mapped[str]
    code: Mapped[str]
    iterations: Mapped[int]
    correction: Mapped[bool]
    asked_at: Mapped[float] = mapped_column(server_default="0")  # when it was last enqueued, in seconds since 1970
    fading: Mapped[str] = mapped_column(server_default="fast")
    decoder: Mapped[str] = mapped_column(server_default="sum-product")
    outer_iterations: Mapped[int] = mapped_column(server_default="1")
    prior: Mapped[str] = mapped_column(server_default="")
    harq: Mapped[int] = mapped_column(server_default="1")


class Probe(Base):
    """The LLRs that a version of a plug-in gives for some fixed vectors, on one link at one SNR."""

    __tablename__ = "probes"
    demodulator: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[str] = mapped_column(primary_key=True)
    link_id: Mapped[int] = mapped_column(ForeignKey("links.id"), primary_key=True)
    snr_db: Mapped[float] = mapped_column(primary_key=True)
    data: Mapped[bytes]


class Point(Base):
    """One SNR of a curve, with what has been requested of it and how much is done."""

    __tablename__ = "points"
    __table_args__ = (UniqueConstraint("curve_id", "snr_db"),)
    id: Mapped[Id]
    key: Mapped[Key]
    curve_id: Mapped[int] = mapped_column(ForeignKey("curves.id"))
    snr_db: Mapped[float]
    # For a coded error rate, the LLRs may be corrected before decoding. That uses the histogram of the first
    # `calibration_blocks` blocks of the capacity point `calibration_id`.
    calibration_id: Mapped[int | None] = mapped_column(ForeignKey("points.id"))
    calibration_blocks: Mapped[Counter]
    rates: Mapped[str] = mapped_column(server_default="")  # the rates in bpcu of its outage estimates, as in "2,6"
    epsilons: Mapped[str] = mapped_column(server_default="")  # the values of ε of its ε-capacities
    blocks_wanted: Mapped[Counter]  # the most blocks that any order asks for, which is the point's budget
    blocks_done: Mapped[Counter]
    frame_errors_wanted: Mapped[Counter]  # the highest stopping rule that any order has had, or 0 for none
    frame_errors_seen: Mapped[Counter]  # the sum over all stored blocks
    revision: Mapped[Counter]  # a count that rises whenever the estimates would change
    estimated_revision: Mapped[Counter]  # the revision from which the stored estimates were computed
    blocks_kept: Mapped[
        Counter
    ]  # So many blocks count whatever the stopping rules, since a deleted request needed them.


class UsedId(Base):
    """The highest id that a table had when rows were deleted from it.

    SQLite would otherwise hand a deleted id out again, and running workers would take the new row for the old one.
    """

    __tablename__ = "used_ids"
    table_name: Mapped[str] = mapped_column(primary_key=True)
    highest: Mapped[int]


class Request(Base):
    """One command that asked for results. `requests.RequestRecord` explains the first columns."""

    __tablename__ = "requests"
    __table_args__ = (Index("ix_requests_key", "key"), {"sqlite_autoincrement": True})
    id: Mapped[Id]
    key: Mapped[str]
    name: Mapped[str | None]
    command: Mapped[str]
    question: Mapped[str | None]
    asked_at: Mapped[float]  # when it was last made, in seconds since 1970 on the database's clock
    outcome: Mapped[str | None]  # a `requests.Outcome`, once it has one


class Order(Base):
    """What one request wants of one point. A question that has only read the point orders 0 blocks."""

    __tablename__ = "orders"
    __table_args__ = (Index("ix_orders_request_id", "request_id"),)
    point_id: Mapped[PointId]
    request_id: Mapped[int] = mapped_column(ForeignKey("requests.id"), primary_key=True)
    blocks: Mapped[int]  # It asks for the blocks with numbers below this.
    # It keeps the tasks with numbers below this in the queue. That is `blocks` at first, fewer once its stopping rule
    # is met, and 0 once it is withdrawn.
    blocks_wanted: Mapped[int]
    frame_errors: Mapped[int]  # its stopping rule: the number of frame errors that are enough, or 0 for no such limit
    priority: Mapped[int]


class StudyPoint(Base):
    """A point's membership of a study, which it has if a request with the study's name has an order for it."""

    __tablename__ = "study_points"
    study: Mapped[str] = mapped_column(primary_key=True)
    point_id: Mapped[PointId]


class Task(Base):
    """A block that is not done yet. Committing its tally deletes it."""

    __tablename__ = "tasks"
    __table_args__ = (UniqueConstraint("point_id", "block"), {"sqlite_autoincrement": True})
    id: Mapped[int] = mapped_column(BigInteger().with_variant(Integer, "sqlite"), primary_key=True)
    point_id: Mapped[int] = mapped_column(ForeignKey("points.id"))
    curve_id: Mapped[int] = mapped_column(ForeignKey("curves.id"))
    block: Mapped[BigInt]
    cost: Mapped[float]  # the estimated CPU seconds
    state: Mapped[str]  # READY, WAITING, RUNNING or FAILED
    priority: Mapped[int]  # Tasks with a higher priority are claimed first.
    attempts: Mapped[Counter]  # the number of failures and lost leases so far
    worker_id: Mapped[str | None]  # the worker that holds it
    error: Mapped[str | None]  # why the last attempt failed
    claimed_at: Mapped[float | None]  # seconds since 1970 on the database's clock
    is_spare: Mapped[bool] = mapped_column(server_default=false())  # whether its point will probably stop before it


LIKELY_COST = case((Task.is_spare, 0.0), else_=Task.cost)  # the CPU seconds that a task will probably take
WANTED_BY_ORDER = (Task.point_id == Order.point_id) & (Task.block < Order.blocks_wanted)  # joins tasks and orders
Index("ix_tasks_queue", Task.state, Task.priority.desc(), Task.attempts, Task.id)


class Worker(Base):
    """A live `mimodb run`. Unless it renews its lease in time, others may take over the tasks that it holds.

    `queue.WorkerInfo` explains the other columns.
    """

    __tablename__ = "workers"
    id: Mapped[str] = mapped_column(primary_key=True)
    host: Mapped[str]
    process_space: Mapped[str]
    pid: Mapped[int]
    processes: Mapped[int]
    lease_until: Mapped[float]  # seconds since 1970 on the database's clock
    blocks_per_second: Mapped[float]
    cost_per_second: Mapped[float]


class Origin(Base):
    """A machine and a release of mimodb that have computed blocks."""

    __tablename__ = "origins"
    __table_args__ = (UniqueConstraint("host", "cpu", "mimodb_version"),)
    id: Mapped[Id]
    host: Mapped[str]
    cpu: Mapped[str]
    mimodb_version: Mapped[str]


class Tally(Base):
    """The raw result of one finished block. `records.Block` explains the columns."""

    __tablename__ = "tallies"
    point_id: Mapped[PointId]
    block: Mapped[BigInt] = mapped_column(primary_key=True)
    origin_id: Mapped[int] = mapped_column(ForeignKey("origins.id"))
    computed_at: Mapped[datetime] = mapped_column(server_default=func.current_timestamp())
    vectors: Mapped[BigInt]
    frame_errors: Mapped[int]
    cpu_seconds: Mapped[float]
    demod_seconds: Mapped[float | None]
    data: Mapped[bytes]


class CapacityEstimate(Base):
    """The estimates of a capacity point. Capacities, the GMI and the standard error are in bpcu."""

    __tablename__ = "capacity_estimates"
    point_id: Mapped[PointId]
    samples: Mapped[BigInt]  # the number of vectors
    capacity: Mapped[float]
    stderr: Mapped[float]
    capacity_paper: Mapped[float | None]  # the capacity by the histogram estimator of Fertl, Jaldén and Matz
    gmi: Mapped[float | None]  # the generalised mutual information of the uncorrected LLRs
    note: Mapped[str | None]  # why the figures may mislead, and what to do
    bit_variance: Mapped[float | None]  # the variance of the information in one LLR, in bits²
    vector_variance: Mapped[float | None]  # the variance of the information in the LLRs of one vector, in bits²
    uncoded_ber: Mapped[float | None]  # the share of LLRs with the wrong sign


class OutageDistribution(Base):
    """The distribution, over an outage point's channels, of the system capacity given one channel."""

    __tablename__ = "outage_distributions"
    point_id: Mapped[PointId]
    blocks: Mapped[int]  # the number of fading blocks, that is, of channels
    vectors: Mapped[BigInt]  # the total over all channels
    data: Mapped[bytes]  # a packed `measure.outage.Distribution`
    note: Mapped[str | None]


class OutageEstimate(Base):
    """A point's outage probability at one rate in bpcu, with its 95% confidence interval."""

    __tablename__ = "outage_estimates"
    point_id: Mapped[PointId]
    rate: Mapped[float] = mapped_column(primary_key=True)
    outage: Mapped[float]
    ci_low: Mapped[float]
    ci_high: Mapped[float]
    aimed: Mapped[bool]  # false if more vectors were spent on the channels near other targets, but not near this rate


class EpsilonEstimate(Base):
    """A point's ε-capacity in bpcu at one outage probability ε, with its 95% confidence interval."""

    __tablename__ = "epsilon_estimates"
    point_id: Mapped[PointId]
    epsilon: Mapped[float] = mapped_column(primary_key=True)
    capacity: Mapped[float]
    ci_low: Mapped[float]
    ci_high: Mapped[float]
    aimed: Mapped[bool]  # false if more vectors were spent on the channels near other targets, but not near this ε


class ExitArea(Base):
    """The area under a point's EXIT curve."""

    __tablename__ = "exit_areas"
    point_id: Mapped[PointId]
    samples: Mapped[BigInt]
    capacity: Mapped[float]  # the area times the bits per vector, in bpcu
    stderr: Mapped[float]
    note: Mapped[str | None]


class ExitEstimate(Base):
    """One value of a point's EXIT curve: the extrinsic information at one a-priori information, both from 0 to 1."""

    __tablename__ = "exit_estimates"
    point_id: Mapped[PointId]
    prior_information: Mapped[float] = mapped_column(primary_key=True)
    extrinsic_information: Mapped[float]
    stderr: Mapped[float]


class PairedErrors(Base):
    """The sampling error of a point's capacity, ε-capacity or EXIT area, in a form that shows its correlation.

    Points that share their samples have correlated errors, from which the error of their difference follows.
    """

    __tablename__ = "sketches"
    point_id: Mapped[PointId]
    epsilon: Mapped[float] = mapped_column(primary_key=True)  # the ε of an ε-capacity, and otherwise 0
    data: Mapped[bytes]  # the bytes of a `measure.paired_errors.PairedErrors`


class BerEstimate(Base):
    """The bit and frame error rates of a coded point, with their 95% confidence intervals."""

    __tablename__ = "ber_estimates"
    point_id: Mapped[PointId]
    code_length: Mapped[int]
    code_rate: Mapped[float]
    frames: Mapped[int]
    frame_errors: Mapped[int]
    bit_errors: Mapped[BigInt]
    ber: Mapped[float]
    fer: Mapped[float]
    ber_ci_low: Mapped[float]
    ber_ci_high: Mapped[float]
    fer_ci_low: Mapped[float]
    fer_ci_high: Mapped[float]
    # The next two are the sum of squares and the maximum of the bit errors per frame. They let seeds be combined.
    squared_errors: Mapped[float] = mapped_column(server_default="0")
    worst_frame: Mapped[Counter]
    ebn0_db: Mapped[float | None]  # the SNR per message bit
    mcs: Mapped[int | None]  # the index of the NR modulation and coding scheme, if the code is one
    note: Mapped[str | None]
    # The next two are the sum and the sum of squares of the transmissions per frame.
    transmissions: Mapped[Counter]
    squared_transmissions: Mapped[Counter]
    throughput: Mapped[float | None]  # the decoded frames for each transmission, from 0 to 1
    throughput_ci_low: Mapped[float | None]
    throughput_ci_high: Mapped[float | None]


class UncodedEstimate(Base):
    """The bit and symbol error rates of an uncoded point, with their 95% confidence intervals."""

    __tablename__ = "uncoded_estimates"
    point_id: Mapped[PointId]
    samples: Mapped[BigInt]
    bit_errors: Mapped[BigInt]
    symbol_errors: Mapped[BigInt]
    ber: Mapped[float]
    ber_ci_low: Mapped[float]
    ber_ci_high: Mapped[float]
    ser: Mapped[float]
    ser_ci_low: Mapped[float]
    ser_ci_high: Mapped[float]
    # The next four are the sums of squares and the maxima of the errors per vector or slot. They let seeds be combined.
    squared_bit_errors: Mapped[float]
    squared_symbol_errors: Mapped[float]
    most_bit_errors: Mapped[int]
    most_symbol_errors: Mapped[int]
    note: Mapped[str | None]


# This maps a kind of experiment to its table with one row per point. Every such table has the column `note`, and the
# column that counts the kind's samples, fading blocks or frames.
ESTIMATES: dict[str, Any] = {
    "capacity": CapacityEstimate,
    "outage": OutageDistribution,
    "ber": BerEstimate,
    "exit": ExitArea,
    "uncoded": UncodedEstimate,
}
