"""The initial schema."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_IDENTITY = (
    "l.tx, l.rx, l.modulation, l.labeling, l.channel, l.pilots, l.known_noise, "
    "c.demodulator, c.version, p.snr_db, c.seed"
)
_JOINS = "JOIN points p ON p.id = e.point_id JOIN curves c ON c.id = p.curve_id JOIN links l ON l.id = c.link_id"


def _outage_view(table: str, target: str, value: str) -> str:
    """Runs that were aimed at different targets can answer one question. The best-informed one does."""
    return f"""
        SELECT {_IDENTITY}, e.{target}, d.blocks, e.{value}, e.ci_low, e.ci_high,
               e.aimed, c.channel_samples, d.vectors, e.point_id
        FROM (
            SELECT e.*, row_number() OVER (
                PARTITION BY c.link_id, c.demodulator, c.version, c.seed, c.channel_samples, p.snr_db, e.{target}
                ORDER BY d.blocks DESC, e.aimed DESC, p.key
            ) AS preference
            FROM {table} e {_JOINS} JOIN outage_distributions d ON d.point_id = p.id
        ) e {_JOINS} JOIN outage_distributions d ON d.point_id = p.id
        WHERE e.preference = 1"""


_VIEWS = {
    "capacity_results": f"""
        SELECT {_IDENTITY}, e.samples, e.capacity, e.stderr, e.capacity_paper, e.gmi, e.point_id
        FROM capacity_estimates e {_JOINS}""",
    "outage_results": _outage_view("outage_estimates", "rate", "outage"),
    "epsilon_results": _outage_view("epsilon_estimates", "epsilon", "capacity"),
    "ber_results": f"""
        SELECT {_IDENTITY}, c.code, e.code_length, e.code_rate, c.iterations, c.correction,
               e.frames, e.frame_errors, e.bit_errors, e.ber, e.fer,
               e.ber_ci_low, e.ber_ci_high, e.fer_ci_low, e.fer_ci_high, e.point_id
        FROM ber_estimates e {_JOINS}""",
    "provenance": """
        SELECT t.point_id, o.mimodb_version, o.host, o.cpu, count(*) AS blocks,
               max(t.computed_at) AS computed_at, sum(t.cpu_seconds) AS cpu_seconds
        FROM tallies t JOIN origins o ON o.id = t.origin_id
        GROUP BY t.point_id, o.mimodb_version, o.host, o.cpu""",
}


def upgrade() -> None:
    op.create_table(
        "assets",
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("length", sa.Integer(), nullable=False),
        sa.Column("dimension", sa.Integer(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("digest", name=op.f("pk_assets")),
    )
    op.create_table(
        "links",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("tx", sa.Integer(), nullable=False),
        sa.Column("rx", sa.Integer(), nullable=False),
        sa.Column("modulation", sa.Text(), nullable=False),
        sa.Column("bits_per_vector", sa.Integer(), nullable=False),
        sa.Column("labeling", sa.Text(), nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("pilots", sa.Integer(), nullable=False),
        sa.Column("known_noise", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_links")),
        sa.UniqueConstraint("key", name=op.f("uq_links_key")),
    )
    op.create_table(
        "origins",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("cpu", sa.Text(), nullable=False),
        sa.Column("mimodb_version", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_origins")),
        sa.UniqueConstraint("host", "cpu", "mimodb_version", name=op.f("uq_origins_host")),
    )
    op.create_table(
        "workers",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("host", sa.Text(), nullable=False),
        sa.Column("process_space", sa.Text(), nullable=False),
        sa.Column("pid", sa.Integer(), nullable=False),
        sa.Column("processes", sa.Integer(), nullable=False),
        sa.Column("lease_until", sa.Double(), nullable=False),
        sa.Column("blocks_per_second", sa.Double(), nullable=False),
        sa.Column("cost_per_second", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_workers")),
    )
    op.create_table(
        "curves",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("link_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("demodulator", sa.Text(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("seed", sa.BigInteger(), nullable=False),
        sa.Column("family", sa.Text(), nullable=False),
        sa.Column("output", sa.Text(), nullable=False),
        sa.Column("channel_samples", sa.Integer(), nullable=False),
        sa.Column("aim_rates", sa.Text(), nullable=False),
        sa.Column("aim_epsilons", sa.Text(), nullable=False),
        sa.Column("code", sa.Text(), nullable=False),
        sa.Column("iterations", sa.Integer(), nullable=False),
        sa.Column("correction", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["link_id"], ["links.id"], name=op.f("fk_curves_link_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_curves")),
        sa.UniqueConstraint("key", name=op.f("uq_curves_key")),
    )
    op.create_table(
        "points",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("curve_id", sa.Integer(), nullable=False),
        sa.Column("snr_db", sa.Double(), nullable=False),
        sa.Column("calibration_id", sa.Integer(), nullable=True),
        sa.Column("calibration_blocks", sa.Integer(), server_default="0", nullable=False),
        sa.Column("rates", sa.Text(), server_default="", nullable=False),
        sa.Column("epsilons", sa.Text(), server_default="", nullable=False),
        sa.Column("blocks_wanted", sa.Integer(), server_default="0", nullable=False),
        sa.Column("blocks_done", sa.Integer(), server_default="0", nullable=False),
        sa.Column("frame_errors_wanted", sa.Integer(), server_default="0", nullable=False),
        sa.Column("frame_errors_seen", sa.Integer(), server_default="0", nullable=False),
        sa.Column("revision", sa.Integer(), server_default="0", nullable=False),
        sa.Column("estimated_revision", sa.Integer(), server_default="0", nullable=False),
        sa.ForeignKeyConstraint(["calibration_id"], ["points.id"], name=op.f("fk_points_calibration_id")),
        sa.ForeignKeyConstraint(["curve_id"], ["curves.id"], name=op.f("fk_points_curve_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_points")),
        sa.UniqueConstraint("curve_id", "snr_db", name=op.f("uq_points_curve_id")),
        sa.UniqueConstraint("key", name=op.f("uq_points_key")),
    )
    op.create_table(
        "ber_estimates",
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("code_length", sa.Integer(), nullable=False),
        sa.Column("code_rate", sa.Double(), nullable=False),
        sa.Column("frames", sa.Integer(), nullable=False),
        sa.Column("frame_errors", sa.Integer(), nullable=False),
        sa.Column("bit_errors", sa.BigInteger(), nullable=False),
        sa.Column("ber", sa.Double(), nullable=False),
        sa.Column("fer", sa.Double(), nullable=False),
        sa.Column("ber_ci_low", sa.Double(), nullable=False),
        sa.Column("ber_ci_high", sa.Double(), nullable=False),
        sa.Column("fer_ci_low", sa.Double(), nullable=False),
        sa.Column("fer_ci_high", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_ber_estimates_point_id")),
        sa.PrimaryKeyConstraint("point_id", name=op.f("pk_ber_estimates")),
    )
    op.create_table(
        "capacity_estimates",
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("samples", sa.BigInteger(), nullable=False),
        sa.Column("capacity", sa.Double(), nullable=False),
        sa.Column("stderr", sa.Double(), nullable=False),
        sa.Column("capacity_paper", sa.Double(), nullable=True),
        sa.Column("gmi", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_capacity_estimates_point_id")),
        sa.PrimaryKeyConstraint("point_id", name=op.f("pk_capacity_estimates")),
    )
    op.create_table(
        "epsilon_estimates",
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("epsilon", sa.Double(), nullable=False),
        sa.Column("capacity", sa.Double(), nullable=False),
        sa.Column("ci_low", sa.Double(), nullable=False),
        sa.Column("ci_high", sa.Double(), nullable=False),
        sa.Column("aimed", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_epsilon_estimates_point_id")),
        sa.PrimaryKeyConstraint("point_id", "epsilon", name=op.f("pk_epsilon_estimates")),
    )
    op.create_table(
        "outage_distributions",
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("blocks", sa.Integer(), nullable=False),
        sa.Column("vectors", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_outage_distributions_point_id")),
        sa.PrimaryKeyConstraint("point_id", name=op.f("pk_outage_distributions")),
    )
    op.create_table(
        "outage_estimates",
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("rate", sa.Double(), nullable=False),
        sa.Column("outage", sa.Double(), nullable=False),
        sa.Column("ci_low", sa.Double(), nullable=False),
        sa.Column("ci_high", sa.Double(), nullable=False),
        sa.Column("aimed", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_outage_estimates_point_id")),
        sa.PrimaryKeyConstraint("point_id", "rate", name=op.f("pk_outage_estimates")),
    )
    op.create_table(
        "study_points",
        sa.Column("study", sa.Text(), nullable=False),
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_study_points_point_id")),
        sa.PrimaryKeyConstraint("study", "point_id", name=op.f("pk_study_points")),
    )
    op.create_table(
        "tallies",
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("block", sa.BigInteger(), nullable=False),
        sa.Column("origin_id", sa.Integer(), nullable=False),
        sa.Column(
            "computed_at",
            sa.DateTime(timezone=True),
            server_default=sa.func.current_timestamp(),
            nullable=False,
        ),
        sa.Column("vectors", sa.BigInteger(), nullable=False),
        sa.Column("frame_errors", sa.Integer(), nullable=False),
        sa.Column("cpu_seconds", sa.Double(), nullable=False),
        sa.Column("demod_seconds", sa.Double(), nullable=True),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["origin_id"], ["origins.id"], name=op.f("fk_tallies_origin_id")),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_tallies_point_id")),
        sa.PrimaryKeyConstraint("point_id", "block", name=op.f("pk_tallies")),
    )
    op.create_table(
        "tasks",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer(), "sqlite"), nullable=False),
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("curve_id", sa.Integer(), nullable=False),
        sa.Column("block", sa.BigInteger(), nullable=False),
        sa.Column("cost", sa.Double(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("priority", sa.Integer(), nullable=False),
        sa.Column("attempts", sa.Integer(), server_default="0", nullable=False),
        sa.Column("worker_id", sa.Text(), nullable=True),
        sa.Column("error", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["curve_id"], ["curves.id"], name=op.f("fk_tasks_curve_id")),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_tasks_point_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_tasks")),
        sa.UniqueConstraint("point_id", "block", name=op.f("uq_tasks_point_id")),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_tasks_queue", "tasks", ["state", sa.text("priority DESC"), "attempts", "id"])
    if op.get_bind().dialect.name == "postgresql":  # tallies are compressed already
        op.execute("ALTER TABLE tallies ALTER COLUMN data SET STORAGE EXTERNAL")
    for name, query in _VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
