"""The throughput in Mbit/s with link adaptation, which takes the best MCS, layers and DMRS at each SNR."""

import numpy as np
import pandas as pd

from mimodb.analysis.nr.throughput import best_schemes
from mimodb.analysis.results.pooling import BER_CURVE
from mimodb.chain.identity import digest_of
from mimodb.coding.nr.names import transport_block
from mimodb.phy.channel import Wideband, channel_model

ASSUMED_SCS = 30  # kHz, for a channel that has no subcarrier spacing
CHOICE_COLUMNS = ["mcs", "layers", "tx", "precoder", "dmrs"]  # what link adaptation chooses


def peak_mbps(transport_block_size: int, channel: str) -> float:
    """Return the data rate in Mbit/s if every slot delivers a transport block of this many bits."""
    model = None if digest_of(channel) else channel_model(channel)
    slots_per_ms = (model.scs if isinstance(model, Wideband) else ASSUMED_SCS) / 15
    return transport_block_size * slots_per_ms / 1000


def predicted_throughput(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the best choice from each SNR upwards, given the rows of `mimodb mcs` for one receiver and setting.

    The result has the columns `snr_db` and `mbps`, and the `CHOICE_COLUMNS`.
    """
    peaks = list(map(peak_mbps, rows.transport_block_size, rows.channel))
    return best_schemes(rows.assign(rate=peaks)).rename(columns={"throughput": "mbps"})[
        ["snr_db", "mbps", *CHOICE_COLUMNS]
    ]


def decoded_throughput(points: pd.DataFrame) -> pd.DataFrame:
    """Return the best choice at each simulated SNR, given the coded points of one receiver and setting.

    Each curve is interpolated linearly between its points, and keeps its last throughput at higher SNRs. The result has
    the columns of `predicted_throughput`, and the 95% interval `ci_low` and `ci_high` of the chosen curve.
    """
    snrs = np.unique(points.snr_db)
    columns = {"mbps": "throughput", "ci_low": "throughput_ci_low", "ci_high": "throughput_ci_high"}
    curves = []
    for _, rows in points.sort_values("snr_db").groupby(BER_CURVE):
        first = rows.iloc[0]
        peak = peak_mbps(transport_block(first.code).k, first.channel)
        reached = snrs[snrs >= first.snr_db]
        values = {name: peak * np.interp(reached, rows.snr_db, rows[column]) for name, column in columns.items()}
        curves.append(pd.DataFrame({"snr_db": reached, **values, **first[CHOICE_COLUMNS]}).assign(peak=peak))
    best = pd.concat(curves).sort_values(["snr_db", "mbps", "peak"], ascending=[True, False, True])
    return best.drop_duplicates("snr_db").drop(columns="peak").astype({"mcs": int})
