"""Release 1.2: requests, the link options of NR slots, HARQ, uncoded error rates, and a note for coded ones."""

from math import inf

import sqlalchemy as sa
from alembic import op

from mimodb.store.link_columns import add_link_option, extend_views

revision = "0003"
down_revision = "0002"

_STALE = "not upgraded: run `mimodb db upgrade` again"
_LINK_OPTIONS: dict[str, int | float | str] = {
    "layers": 0,
    "precoder": "none",
    "dmrs": 0,
    "inr": -inf,
    "interferers": 1,
    "estimator": "",
    "whitening": "",
    "llr_bits": 0,
}
_OWNERS = "FROM points p JOIN curves c ON c.id = p.curve_id LEFT JOIN study_points s ON s.point_id = p.id"
_REQUESTS = f"""
    INSERT INTO requests (key, name, command, asked_at)
    SELECT 'earlier:' || coalesce(s.study, ''), s.study, '(from an earlier release)', max(c.asked_at) {_OWNERS}
    GROUP BY s.study ORDER BY max(c.asked_at), s.study"""
# An order covers its point's budget and its queued blocks. Only a stopping rule leaves stored blocks out of the
# estimates, so under one it covers those too.
_ORDERS = f"""
    INSERT INTO orders (request_id, point_id, blocks, blocks_wanted, frame_errors, priority)
    SELECT r.id, p.id,
           {{greatest}}(p.blocks_wanted, p.blocks_done,
                 (SELECT coalesce(max(block), -1) + 1 FROM tasks WHERE point_id = p.id),
                 (SELECT coalesce(max(block), -1) + 1 FROM tallies
                  WHERE point_id = p.id AND p.frame_errors_wanted > 0)),
           0, p.frame_errors_wanted,
           coalesce((SELECT priority FROM tasks WHERE point_id = p.id ORDER BY block DESC LIMIT 1), 0)
    {_OWNERS} JOIN requests r ON r.key = 'earlier:' || coalesce(s.study, '')"""
_THROUGHPUT = "throughput", "throughput_ci_low", "throughput_ci_high"
_RATES = "ber", "ber_ci_low", "ber_ci_high", "ser", "ser_ci_low", "ser_ci_high"
_UNCODED_VIEW = f"""
    SELECT l.tx, l.rx, l.modulation, l.labeling, l.channel, l.pilots, l.known_noise,
           c.demodulator, c.version, p.snr_db, c.seed, e.samples, e.bit_errors, e.symbol_errors,
           {", ".join(f"e.{name}" for name in _RATES)}, e.point_id, e.note
    FROM uncoded_estimates e JOIN points p ON p.id = e.point_id JOIN curves c ON c.id = p.curve_id
    JOIN links l ON l.id = c.link_id"""


def upgrade() -> None:
    _add_requests()
    _add_coded_columns()
    _add_uncoded_errors()
    for name, default in _LINK_OPTIONS.items():
        add_link_option(name, default)
    op.execute("UPDATE links SET layers = tx")
    # The estimators and their notes have changed. `mimodb db upgrade` goes on to recompute every estimate.
    for table in ("capacity_estimates", "outage_distributions", "ber_estimates", "exit_areas"):
        op.execute(sa.table(table, sa.column("note")).update().values(note=_STALE))
    op.execute("UPDATE points SET estimated_revision = 0")


def _add_requests() -> None:
    """Add the requests, and what each of them orders of each point.

    Earlier releases kept one budget for each point. It becomes an order of every study that holds the point, or else of
    one request that stands for everything that had no name. The queue itself stays as it is.
    """
    op.create_table(
        "requests",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("command", sa.Text(), nullable=False),
        sa.Column("question", sa.Text(), nullable=True),
        sa.Column("asked_at", sa.Double(), nullable=False),
        sa.Column("outcome", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_requests")),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_requests_key", "requests", ["key"])
    op.create_table(
        "orders",
        sa.Column("point_id", sa.Integer(), nullable=False),
        sa.Column("request_id", sa.Integer(), nullable=False),
        sa.Column("blocks", sa.Integer(), nullable=False),
        sa.Column("blocks_wanted", sa.Integer(), nullable=False),
        sa.Column("frame_errors", sa.Integer(), nullable=False),
        sa.Column("priority", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["point_id"], ["points.id"], name=op.f("fk_orders_point_id")),
        sa.ForeignKeyConstraint(["request_id"], ["requests.id"], name=op.f("fk_orders_request_id")),
        sa.PrimaryKeyConstraint("point_id", "request_id", name=op.f("pk_orders")),
    )
    op.create_index("ix_orders_request_id", "orders", ["request_id"])
    op.add_column("points", sa.Column("blocks_kept", sa.Integer(), server_default="0", nullable=False))
    op.execute(_REQUESTS)
    op.execute(_ORDERS.format(greatest="max" if op.get_bind().dialect.name == "sqlite" else "greatest"))
    op.execute("UPDATE orders SET blocks_wanted = blocks")


def _add_coded_columns() -> None:
    """Add the note of a coded error rate, and HARQ with its throughput."""
    op.add_column("ber_estimates", sa.Column("note", sa.Text(), nullable=True))
    op.add_column("curves", sa.Column("harq", sa.Integer(), server_default="1", nullable=False))
    for name in ("transmissions", "squared_transmissions"):
        op.add_column("ber_estimates", sa.Column(name, sa.Integer(), server_default="0", nullable=False))
    for name in _THROUGHPUT:
        op.add_column("ber_estimates", sa.Column(name, sa.Double(), nullable=True))
    op.execute(
        "UPDATE ber_estimates SET transmissions = frames, squared_transmissions = frames, throughput = 1 - fer, "
        "throughput_ci_low = 1 - fer_ci_high, throughput_ci_high = 1 - fer_ci_low"
    )
    extend_views(["ber_results"], ["e.note", "c.harq", "e.transmissions", *(f"e.{name}" for name in _THROUGHPUT)])


def _add_uncoded_errors() -> None:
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
    op.execute(f"CREATE VIEW uncoded_results AS {_UNCODED_VIEW}")
