"""Notes and sketches for estimates, plug-ins' probes and the order of their versions, deleted ids, and EXIT curves.

The estimators changed too, so every estimate is marked as stale. `mimodb db upgrade` goes on to recompute them.
"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_IDENTITY = (
    "l.tx, l.rx, l.modulation, l.labeling, l.channel, l.pilots, l.known_noise, "
    "c.demodulator, c.version, p.snr_db, c.seed"
)
_JOINS = "JOIN points p ON p.id = e.point_id JOIN curves c ON c.id = p.curve_id JOIN links l ON l.id = c.link_id"
_STALE = "not upgraded: run `mimodb db upgrade` again"


def _outage_view(table: str, target: str, value: str) -> str:
    """Runs that were aimed at different targets can answer one question. The best-informed one does."""
    return f"""
        SELECT {_IDENTITY}, e.{target}, d.blocks, e.{value}, e.ci_low, e.ci_high,
               e.aimed, c.channel_samples, d.vectors, e.point_id, d.note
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
        SELECT {_IDENTITY}, e.samples, e.capacity, e.stderr, e.capacity_paper, e.gmi, e.point_id, e.note,
               e.uncoded_ber
        FROM capacity_estimates e {_JOINS}""",
    "outage_results": _outage_view("outage_estimates", "rate", "outage"),
    "epsilon_results": _outage_view("epsilon_estimates", "epsilon", "capacity"),
    "ber_results": f"""
        SELECT {_IDENTITY}, c.code, e.code_length, e.code_rate, c.iterations, c.correction,
               e.frames, e.frame_errors, e.bit_errors, e.ber, e.fer,
               e.ber_ci_low, e.ber_ci_high, e.fer_ci_low, e.fer_ci_high, e.point_id,
               e.ebn0_db, c.fading, c.decoder, e.mcs, c.outer_iterations
        FROM ber_estimates e {_JOINS}""",
}
_EXIT_VIEW = f"""
    SELECT {_IDENTITY}, c.prior, a.samples, e.prior_information, e.extrinsic_information, e.stderr,
           a.capacity / l.bits_per_vector AS area, a.stderr / l.bits_per_vector AS area_stderr,
           CASE WHEN c.prior = 'erasure' THEN a.capacity END AS rate,
           CASE WHEN c.prior = 'erasure' THEN a.stderr END AS rate_stderr, e.point_id, a.note
    FROM exit_estimates e {_JOINS} JOIN exit_areas a ON a.point_id = p.id"""


def upgrade() -> None:
    op.create_table(
        "probes",
        sa.Column("demodulator", sa.Text(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("link_id", sa.Integer(), nullable=False),
        sa.Column("snr_db", sa.Double(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["link_id"], ["links.id"], name=op.f("fk_probes_link_id")),
        sa.PrimaryKeyConstraint("demodulator", "version", "link_id", "snr_db", name=op.f("pk_probes")),
    )
    op.create_table(
        "used_ids",
        sa.Column("table_name", sa.Text(), nullable=False),
        sa.Column("highest", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("table_name", name=op.f("pk_used_ids")),
    )
    op.create_table(
        "sketches",
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("epsilon", sa.Double(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_sketches_point_id")),
        sa.PrimaryKeyConstraint("point_id", "epsilon", name=op.f("pk_sketches")),
    )
    op.create_table(
        "exit_areas",
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("samples", sa.BigInteger(), nullable=False),
        sa.Column("capacity", sa.Double(), nullable=False),
        sa.Column("stderr", sa.Double(), nullable=False),
        sa.Column("note", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_exit_areas_point_id")),
        sa.PrimaryKeyConstraint("point_id", name=op.f("pk_exit_areas")),
    )
    op.create_table(
        "exit_estimates",
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("prior_information", sa.Double(), nullable=False),
        sa.Column("extrinsic_information", sa.Double(), nullable=False),
        sa.Column("stderr", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_exit_estimates_point_id")),
        sa.PrimaryKeyConstraint("point_id", "prior_information", name=op.f("pk_exit_estimates")),
    )
    op.add_column("tasks", sa.Column("claimed_at", sa.Double(), nullable=True))
    op.add_column("tasks", sa.Column("is_spare", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("curves", sa.Column("asked_at", sa.Double(), server_default="0", nullable=False))
    op.add_column("ber_estimates", sa.Column("squared_errors", sa.Double(), server_default="0", nullable=False))
    op.add_column("ber_estimates", sa.Column("worst_frame", sa.Integer(), server_default="0", nullable=False))
    op.add_column("ber_estimates", sa.Column("ebn0_db", sa.Double(), nullable=True))
    op.add_column("ber_estimates", sa.Column("mcs", sa.Integer(), nullable=True))
    op.add_column("curves", sa.Column("fading", sa.Text(), server_default="fast", nullable=False))
    op.add_column("curves", sa.Column("decoder", sa.Text(), server_default="sum-product", nullable=False))
    op.add_column("curves", sa.Column("outer_iterations", sa.Integer(), server_default="1", nullable=False))
    op.add_column("curves", sa.Column("prior", sa.Text(), server_default="", nullable=False))
    for table in ("capacity_estimates", "outage_distributions"):
        op.add_column(table, sa.Column("note", sa.Text(), nullable=True))
        op.execute(sa.table(table, sa.column("note")).update().values(note=_STALE))
    for column in ("bit_variance", "vector_variance", "uncoded_ber"):
        op.add_column("capacity_estimates", sa.Column(column, sa.Double(), nullable=True))
    op.execute(sa.table("outage_distributions", sa.column("data", sa.LargeBinary())).update().values(data=b""))
    op.execute("UPDATE points SET estimated_revision = 0")
    for name, query in _VIEWS.items():
        if op.get_bind().dialect.name == "sqlite":
            op.execute(f"DROP VIEW {name}")
            op.execute(f"CREATE VIEW {name} AS {query}")
        else:  # which keeps users' own views and grants
            op.execute(f"CREATE OR REPLACE VIEW {name} AS {query}")
    op.execute(f"CREATE VIEW exit_results AS {_EXIT_VIEW}")
