"""Tables that are computed from stored LLR histograms, without any new simulation.

An LLR is log P(1)/P(0). A point is one demodulator on one link at one SNR, and each of its seeds has its own id.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mimodb.analysis.results.dataset import Dataset
from mimodb.chain.link import LINK_COLUMNS, with_later_columns_last
from mimodb.errors import MimodbError
from mimodb.measure.capacity import capacity
from mimodb.measure.correction import correction_cells
from mimodb.measure.histogram import Histogram
from mimodb.measure.quantiser import best_quantiser
from mimodb.options.sweeps import as_ranges
from mimodb.simulation.capacity import total_histogram
from mimodb.store.connection import Store
from mimodb.store.estimates import stream_tallies
from mimodb.store.points import NO_STOP


def histogram_of(store: Store, point_ids: Sequence[int]) -> Histogram:
    """Return the sum of these points' LLR histograms, of which one is stored for each batch of samples."""
    return total_histogram(tally for id_ in point_ids for tally in stream_tallies(store, int(id_), NO_STOP))


def _points(dataset: Dataset, snrs: Sequence[float]) -> list[tuple[dict[str, object], list[int]]]:
    """Return the identifying columns of each capacity point at `snrs` (in dB), and the point's ids for all seeds.

    An empty `snrs` selects every SNR. Theoretical bounds are left out, since they have no histogram.
    """
    table = dataset.capacity[dataset.capacity.output != "bound"]
    if table.empty:
        raise MimodbError(
            "there are no LLR histograms for this yet; compute them with `mimodb enqueue` and `mimodb run`"
        )
    if missing := set(snrs) - set(table.snr_db):
        raise MimodbError(
            f"there is no histogram at {as_ranges(missing)} dB; the stored SNRs are {as_ranges(table.snr_db)}"
        )
    groups = (table[table.snr_db.isin(snrs)] if snrs else table).groupby([*LINK_COLUMNS, "label", "snr_db"]).point_id
    return [
        (dict(zip([*LINK_COLUMNS, "demodulator", "snr_db"], key, strict=True)), ids.tolist()) for key, ids in groups
    ]


def _only_histogram(dataset: Dataset, snrs: Sequence[float]) -> Histogram:
    """Return the histogram of the one selected point, or raise a `MimodbError` if several points are selected."""
    points = _points(dataset, snrs)
    if len(points) > 1:
        differing = [key for key in points[0][0] if len({point[key] for point, _ in points}) > 1]
        raise MimodbError(
            f"{len(points)} stored points fit, which differ in {', '.join(differing)}; choose one with --snr, --demod "
            "or the link flags"
        )
    return histogram_of(dataset.store, points[0][1])


def quantised(dataset: Dataset, snrs: Sequence[float], widths: Sequence[int]) -> pd.DataFrame:
    """Tabulate the capacity in bpcu that remains after uniform quantisation of the LLRs with the best step.

    There is a row for each point and each word length in `widths`, which is 2 to 8 bits if `widths` is empty.
    """
    if not all(width in range(2, 9) for width in widths):
        raise MimodbError(f"--bits must be from 2 to 8, got {list(widths)}")
    rows = []
    for point, ids in _points(dataset, snrs):
        histogram = histogram_of(dataset.store, ids)
        unquantised = capacity(histogram)
        for width in widths or range(2, 9):
            quantiser, loss = best_quantiser(histogram, width)
            rows.append(point | {"bits": width, "step": quantiser.step, "capacity": unquantised - loss, "loss": loss})
    return with_later_columns_last(pd.DataFrame(rows))


def correction_table(dataset: Dataset, snrs: Sequence[float]) -> pd.DataFrame:
    """Return one point's LLR correction: for each bit position, ranges of reported LLRs and their true log-odds."""
    tables = [
        pd.DataFrame({"position": j, **vars(cells)})
        for j, cells in enumerate(correction_cells(_only_histogram(dataset, snrs)))
    ]
    return pd.concat(tables, ignore_index=True).rename(columns={"low": "llr_from", "high": "llr_to"})


def histogram_table(dataset: Dataset, snrs: Sequence[float]) -> pd.DataFrame:
    """Return the non-empty bins of one point's LLR histogram, by bit position and transmitted bit."""
    histogram = _only_histogram(dataset, snrs)
    position, bit, k = np.nonzero(histogram.counts)
    low, high = histogram.edges[:, k]
    columns = {
        "position": position,
        "bit": bit,
        "llr_from": low,
        "llr_to": high,
        "count": histogram.counts[position, bit, k],
    }
    return pd.DataFrame(columns).sort_values(["position", "bit", "llr_from"], ignore_index=True)
