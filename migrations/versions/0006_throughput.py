"""The options of a link for precoding and for the word length of LLRs, and HARQ with its throughput."""

import sqlalchemy as sa
from alembic import op

from mimodb.store.link_columns import add_link_option, extend_views

revision = "0006"
down_revision = "0005"

_THROUGHPUT = "throughput", "throughput_ci_low", "throughput_ci_high"


def upgrade() -> None:
    add_link_option("layers", 0)
    add_link_option("precoder", "none")
    add_link_option("llr_bits", 0)
    op.execute("UPDATE links SET layers = tx")
    op.add_column("curves", sa.Column("harq", sa.Integer(), server_default="1", nullable=False))
    for name in ("transmissions", "squared_transmissions"):
        op.add_column("ber_estimates", sa.Column(name, sa.Integer(), server_default="0", nullable=False))
    for name in _THROUGHPUT:
        op.add_column("ber_estimates", sa.Column(name, sa.Double(), nullable=True))
    op.execute(
        "UPDATE ber_estimates SET transmissions = frames, squared_transmissions = frames, throughput = 1 - fer, "
        "throughput_ci_low = 1 - fer_ci_high, throughput_ci_high = 1 - fer_ci_low"
    )
    extend_views(["ber_results"], ["c.harq", "e.transmissions", *(f"e.{name}" for name in _THROUGHPUT)])
