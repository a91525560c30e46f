"""The measured cost of stored blocks, from which the cost of further blocks is estimated.

A block is one batch of the samples of a point, and a point is a curve (one experiment with one demodulator on one link)
at one SNR.
"""

from collections.abc import Collection

from sqlalchemy import func, select

from mimodb.spec.curves import Curve, Point
from mimodb.spec.records import Timing
from mimodb.store import models as m
from mimodb.store.catalog import curves_like
from mimodb.store.connection import Store
from mimodb.store.statements import among

_BLOCKS_READ = 16  # Only this many of a point's first blocks are read.


def stored_timings(store: Store, like: Collection[Curve]) -> dict[Point, Timing]:
    """Return the timings of the points whose curves share link, demodulator and version with one of `like`.

    The time per vector is that of the quickest block, since disturbances only add time.
    """
    with store.reading() as connection:
        curves = curves_like(connection, like)
        seconds = func.min(m.Tally.demod_seconds / m.Tally.vectors).label("vector_seconds")
        vectors = func.avg(m.Tally.vectors).label("block_vectors")
        query = select(m.Point.curve_id, m.Point.snr_db, seconds, vectors).join(m.Tally)
        query = query.where(
            among(connection, m.Point.curve_id, curves), m.Tally.block < _BLOCKS_READ, m.Tally.vectors > 0
        )
        rows = connection.execute(query.group_by(m.Point.curve_id, m.Point.snr_db))
        return {
            Point(curves[row.curve_id], row.snr_db): Timing(row.vector_seconds, float(row.block_vectors))
            for row in rows
        }
