"""Uncoded bit and symbol error rates."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_RATES = "ber", "ber_ci_low", "ber_ci_high", "ser", "ser_ci_low", "ser_ci_high"
_VIEW = f"""
    SELECT l.tx, l.rx, l.modulation, l.labeling, l.channel, l.pilots, l.known_noise,
           c.demodulator, c.version, p.snr_db, c.seed, e.samples, e.bit_errors, e.symbol_errors,
           {", ".join(f"e.{name}" for name in _RATES)}, e.point_id, e.note,
           l.layers, l.precoder, l.dmrs, l.inr, l.interferers, l.estimator, l.whitening, l.llr_bits
    FROM uncoded_estimates e JOIN points p ON p.id = e.point_id JOIN curves c ON c.id = p.curve_id
    JOIN links l ON l.id = c.link_id"""


def upgrade() -> None:
    op.create_table(
        "uncoded_estimates",
        sa.Column("point_id", sa.Integer(), nullable=False),
        *(sa.Column(name, sa.BigInteger(), nullable=False) for name in ("samples", "bit_errors", "symbol_errors")),
        *(sa.Column(name, sa.Double(), nullable=False) for name in _RATES),
        *(sa.Column(f"squared_{unit}_errors", sa.Double(), nullable=False) for unit in ("bit", "symbol")),
        *(sa.Column(f"most_{unit}_errors", sa.Integer(), nullable=False) for unit in ("bit", "symbol")),
        sa.Column("note", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_uncoded_estimates_point_id")),
        sa.PrimaryKeyConstraint("point_id", name=op.f("pk_uncoded_estimates")),
    )
    op.execute(f"CREATE VIEW uncoded_results AS {_VIEW}")
