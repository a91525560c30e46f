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
_CLEARLY_BETTER = 1.1  # a ratio of throughputs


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

    Each curve is interpolated linearly between its points. As a throughput only rises with the SNR, a curve counts with
    its last throughput at higher SNRs, and with none at lower SNRs. The result has the columns of
    `predicted_throughput`, the 95% interval `ci_low` and `ci_high`, and `unsimulated`. That is an MCS which could be
    clearly better at that SNR but was not simulated there, or else NaN. `ci_high` allows for it.
    """
    snrs = np.unique(points.snr_db)
    columns = {"mbps": "throughput", "ci_low": "throughput_ci_low", "ci_high": "throughput_ci_high"}
    curves = []
    for _, rows in points.sort_values("snr_db").groupby(BER_CURVE):
        first = rows.iloc[0]
        peak = peak_mbps(transport_block(first.code).k, first.channel)
        values = {name: peak * np.interp(snrs, rows.snr_db, rows[column]) for name, column in columns.items()}
        at_most = np.select([snrs < first.snr_db, snrs > rows.snr_db.max()], [values["mbps"], peak])
        curves.append(pd.DataFrame({"snr_db": snrs, **values, **first[CHOICE_COLUMNS]}))
        curves[-1] = curves[-1].assign(peak=peak, at_most=at_most, has_begun=snrs >= first.snr_db)
    table = pd.concat(curves, ignore_index=True)
    best = table[table.has_begun].sort_values(["snr_db", "mbps", "peak"], ascending=[True, False, True])
    best = best.drop_duplicates("snr_db").reset_index(drop=True)
    rival = table.loc[table.groupby("snr_db").at_most.idxmax()].reset_index(drop=True)
    best["unsimulated"] = rival.mcs.where(rival.at_most > _CLEARLY_BETTER * best.mbps)
    best["ci_high"] = np.maximum(best.ci_high, rival.at_most)
    return best.drop(columns=["peak", "at_most", "has_begun"]).astype({"mcs": int})
