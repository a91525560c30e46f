"""A note for coded error rates.

The estimators and their notes changed too, so every estimate is marked as stale. `mimodb db upgrade` goes on to
recompute them.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_STALE = "not upgraded: run `mimodb db upgrade` again"
_BER_VIEW = """
    SELECT l.tx, l.rx, l.modulation, l.labeling, l.channel, l.pilots, l.known_noise,
           c.demodulator, c.version, p.snr_db, c.seed, c.code, e.code_length, e.code_rate, c.iterations, c.correction,
           e.frames, e.frame_errors, e.bit_errors, e.ber, e.fer,
           e.ber_ci_low, e.ber_ci_high, e.fer_ci_low, e.fer_ci_high, e.point_id,
           e.ebn0_db, c.fading, c.decoder, e.mcs, c.outer_iterations, e.note
    FROM ber_estimates e JOIN points p ON p.id = e.point_id JOIN curves c ON c.id = p.curve_id
    JOIN links l ON l.id = c.link_id"""


def upgrade() -> None:
    op.add_column("ber_estimates", sa.Column("note", sa.Text(), nullable=True))
    for table in ("capacity_estimates", "outage_distributions", "ber_estimates", "exit_areas"):
        op.execute(sa.table(table, sa.column("note")).update().values(note=_STALE))
    op.execute("UPDATE points SET estimated_revision = 0")
    if op.get_bind().dialect.name == "sqlite":
        op.execute("DROP VIEW ber_results")
        op.execute(f"CREATE VIEW ber_results AS {_BER_VIEW}")
    else:  # which keeps users' own views and grants
        op.execute(f"CREATE OR REPLACE VIEW ber_results AS {_BER_VIEW}")
