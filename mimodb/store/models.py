"""The tables. docs/schema.md describes them for users."""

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
Key = Annotated[str, mapped_column(unique=True)]
Big = Annotated[int, mapped_column(BigInteger)]
Counter = Annotated[int, mapped_column(server_default="0")]
OfPoint = Annotated[int, mapped_column(ForeignKey("points.id"), primary_key=True)]

READY, WAITING, RUNNING, FAILED = "ready", "waiting", "running", "failed"


class Base(DeclarativeBase):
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
    __tablename__ = "assets"
    digest: Mapped[str] = mapped_column(primary_key=True)
    reference: Mapped[str]
    length: Mapped[int]
    dimension: Mapped[int]
    data: Mapped[bytes]


class Link(Base):
    """The columns of the first schema. Those of later options are added below, from their declarations."""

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
    __tablename__ = "curves"
    id: Mapped[Id]
    key: Mapped[Key]
    link_id: Mapped[int] = mapped_column(ForeignKey("links.id"))
    kind: Mapped[str]
    demodulator: Mapped[str]
    version: Mapped[str]
    seed: Mapped[Big]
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


class Probe(Base):
    """What a version of a plug-in makes of some fixed vectors."""

    __tablename__ = "probes"
    demodulator: Mapped[str] = mapped_column(primary_key=True)
    version: Mapped[str] = mapped_column(primary_key=True)
    link_id: Mapped[int] = mapped_column(ForeignKey("links.id"), primary_key=True)
    snr_db: Mapped[float] = mapped_column(primary_key=True)
    data: Mapped[bytes]


class Point(Base):
    __tablename__ = "points"
    __table_args__ = (UniqueConstraint("curve_id", "snr_db"),)
    id: Mapped[Id]
    key: Mapped[Key]
    curve_id: Mapped[int] = mapped_column(ForeignKey("curves.id"))
    snr_db: Mapped[float]
    calibration_id: Mapped[int | None] = mapped_column(ForeignKey("points.id"))
    calibration_blocks: Mapped[Counter]
    rates: Mapped[str] = mapped_column(server_default="")
    epsilons: Mapped[str] = mapped_column(server_default="")
    blocks_wanted: Mapped[Counter]
    blocks_done: Mapped[Counter]
    frame_errors_wanted: Mapped[Counter]
    frame_errors_seen: Mapped[Counter]
    revision: Mapped[Counter]  # rises whenever the estimates would change
    estimated_revision: Mapped[Counter]


class UsedId(Base):
    """The highest id that a deleted row had. SQLite would hand it out again, to be mistaken by running workers."""

    __tablename__ = "used_ids"
    table_name: Mapped[str] = mapped_column(primary_key=True)
    highest: Mapped[int]


class StudyPoint(Base):
    __tablename__ = "study_points"
    study: Mapped[str] = mapped_column(primary_key=True)
    point_id: Mapped[OfPoint]


class Task(Base):
    """A block that is not done yet. Committing its tally deletes it."""

    __tablename__ = "tasks"
    __table_args__ = (UniqueConstraint("point_id", "block"), {"sqlite_autoincrement": True})
    id: Mapped[int] = mapped_column(BigInteger().with_variant(Integer, "sqlite"), primary_key=True)
    point_id: Mapped[int] = mapped_column(ForeignKey("points.id"))
    curve_id: Mapped[int] = mapped_column(ForeignKey("curves.id"))
    block: Mapped[Big]
    cost: Mapped[float]  # estimated CPU seconds
    state: Mapped[str]
    priority: Mapped[int]
    attempts: Mapped[Counter]
    worker_id: Mapped[str | None]
    error: Mapped[str | None]
    claimed_at: Mapped[float | None]  # seconds since 1970 on the database's clock
    is_spare: Mapped[bool] = mapped_column(server_default=false())  # its point will probably stop before it


LIKELY_COST = case((Task.is_spare, 0.0), else_=Task.cost)
Index("ix_tasks_queue", Task.state, Task.priority.desc(), Task.attempts, Task.id)


class Worker(Base):
    """A live `mimodb run`. Its lease covers all the tasks that it holds."""

    __tablename__ = "workers"
    id: Mapped[str] = mapped_column(primary_key=True)
    host: Mapped[str]
    process_space: Mapped[str]  # equal for workers that can see each other's pid
    pid: Mapped[int]
    processes: Mapped[int]
    lease_until: Mapped[float]  # seconds since 1970 on the database's clock
    blocks_per_second: Mapped[float]
    cost_per_second: Mapped[float]


class Origin(Base):
    __tablename__ = "origins"
    __table_args__ = (UniqueConstraint("host", "cpu", "mimodb_version"),)
    id: Mapped[Id]
    host: Mapped[str]
    cpu: Mapped[str]
    mimodb_version: Mapped[str]


class Tally(Base):
    __tablename__ = "tallies"
    point_id: Mapped[OfPoint]
    block: Mapped[Big] = mapped_column(primary_key=True)
    origin_id: Mapped[int] = mapped_column(ForeignKey("origins.id"))
    computed_at: Mapped[datetime] = mapped_column(server_default=func.current_timestamp())
    vectors: Mapped[Big]
    frame_errors: Mapped[int]
    cpu_seconds: Mapped[float]
    demod_seconds: Mapped[float | None]
    data: Mapped[bytes]


class CapacityEstimate(Base):
    __tablename__ = "capacity_estimates"
    point_id: Mapped[OfPoint]
    samples: Mapped[Big]
    capacity: Mapped[float]
    stderr: Mapped[float]
    capacity_paper: Mapped[float | None]
    gmi: Mapped[float | None]
    note: Mapped[str | None]
    bit_variance: Mapped[float | None]  # of the information in one LLR, and in those of one vector
    vector_variance: Mapped[float | None]
    uncoded_ber: Mapped[float | None]


class OutageDistribution(Base):
    __tablename__ = "outage_distributions"
    point_id: Mapped[OfPoint]
    blocks: Mapped[int]
    vectors: Mapped[Big]
    data: Mapped[bytes]
    note: Mapped[str | None]


class OutageEstimate(Base):
    __tablename__ = "outage_estimates"
    point_id: Mapped[OfPoint]
    rate: Mapped[float] = mapped_column(primary_key=True)
    outage: Mapped[float]
    ci_low: Mapped[float]
    ci_high: Mapped[float]
    aimed: Mapped[bool]


class EpsilonEstimate(Base):
    __tablename__ = "epsilon_estimates"
    point_id: Mapped[OfPoint]
    epsilon: Mapped[float] = mapped_column(primary_key=True)
    capacity: Mapped[float]
    ci_low: Mapped[float]
    ci_high: Mapped[float]
    aimed: Mapped[bool]


class ExitArea(Base):
    __tablename__ = "exit_areas"
    point_id: Mapped[OfPoint]
    samples: Mapped[Big]
    capacity: Mapped[float]  # R0 times the area
    stderr: Mapped[float]
    note: Mapped[str | None]


class ExitEstimate(Base):
    __tablename__ = "exit_estimates"
    point_id: Mapped[OfPoint]
    prior_information: Mapped[float] = mapped_column(primary_key=True)
    extrinsic_information: Mapped[float]
    stderr: Mapped[float]


class PairedErrors(Base):
    """The error of a point's capacity, ε-capacity or EXIT area, in the form that pairs it with others."""

    __tablename__ = "sketches"
    point_id: Mapped[OfPoint]
    epsilon: Mapped[float] = mapped_column(primary_key=True)  # 0 but for an ε-capacity
    data: Mapped[bytes]


class BerEstimate(Base):
    __tablename__ = "ber_estimates"
    point_id: Mapped[OfPoint]
    code_length: Mapped[int]
    code_rate: Mapped[float]
    frames: Mapped[int]
    frame_errors: Mapped[int]
    bit_errors: Mapped[Big]
    ber: Mapped[float]
    fer: Mapped[float]
    ber_ci_low: Mapped[float]
    ber_ci_high: Mapped[float]
    fer_ci_low: Mapped[float]
    fer_ci_high: Mapped[float]
    squared_errors: Mapped[float] = mapped_column(server_default="0")  # these two let seeds be pooled
    worst_frame: Mapped[Counter]
    ebn0_db: Mapped[float | None]
    mcs: Mapped[int | None]
    note: Mapped[str | None]


# For each kind of experiment, the table with one row a point. Each has the columns `note` and that of the budget.
ESTIMATES: dict[str, Any] = {
    "capacity": CapacityEstimate,
    "outage": OutageDistribution,
    "ber": BerEstimate,
    "exit": ExitArea,
}
