"""What stored blocks took, from which the cost of more follows."""

from collections.abc import Collection

from sqlalchemy import func, select

from mimodb.spec.curves import Curve, Point
from mimodb.spec.records import Timing
from mimodb.store import models as m
from mimodb.store.catalog import curves_like
from mimodb.store.connection import Store
from mimodb.store.statements import among

_BLOCKS_READ = 16


def stored_timings(store: Store, wanted: Collection[Curve]) -> dict[Point, Timing]:
    """Of these demodulators on these links. The quickest block counts, since noise only adds time."""
    with store.reading() as connection:
        curves = curves_like(connection, wanted)
        seconds, vectors = func.min(m.Tally.demod_seconds / m.Tally.vectors), func.avg(m.Tally.vectors)
        query = select(m.Point.curve_id, m.Point.snr_db, seconds, vectors).join(m.Tally)
        query = query.where(
            among(connection, m.Point.curve_id, curves), m.Tally.block < _BLOCKS_READ, m.Tally.vectors > 0
        )
        rows = connection.execute(query.group_by(m.Point.curve_id, m.Point.snr_db))
        return {Point(curves[id_], snr_db): Timing(least, float(mean)) for id_, snr_db, least, mean in rows}
