"""List the contents of a database, with one row per curve.

A curve is one kind of experiment with one demodulator, link and seed, and its points are its SNRs.
"""

from collections.abc import Sequence

import pandas as pd

from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.filters import matching_codes
from mimodb.chain.link import LINK_COLUMNS, with_later_columns_last
from mimodb.errors import unknown
from mimodb.inputs.assets import Library
from mimodb.options.names import KINDS, SUM_PRODUCT
from mimodb.options.notation import tidy
from mimodb.spec.curves import FAST, IMPORTED, Curve
from mimodb.store import results
from mimodb.store.connection import Store

_IDENTITY = ["kind", *LINK_COLUMNS, "demodulator", "version", "seed"]
_COLUMNS = [
    *_IDENTITY,
    "settings",
    "from_snr_db",
    "to_snr_db",
    "points",
    "budget",
    "unfinished",
    "studies",
    "date",
    "note",
]


def chosen_points(dataset: Dataset, kinds: Sequence[str], codes: Sequence[str], snrs: Sequence[float]) -> pd.DataFrame:
    """Return the points, finished or not, that match the dataset's filters and the kinds, codes and SNRs in dB.

    An empty sequence selects everything. Unlike in a ranking, a demodulator's name selects all its versions.
    """
    table = results.point_inventory(dataset.store, dataset.request)
    for kind in map(tidy, kinds):
        if kind not in KINDS:
            raise unknown("kind", kind, KINDS)
    stored_codes = set(table.code) - {""}
    picked = dataset.picks.by_name | dataset.picks.by_version
    filters = {
        "kind": [*map(tidy, kinds)] or None,
        "code": [code for text in codes for code in matching_codes(text, stored_codes)] if codes else None,
        "snr_db": snrs or None,
        "seed": dataset.seeds or None,
        "link_id": dataset.link_ids,
    }
    for column, values in filters.items():
        table = table if values is None else table[table[column].isin(values)]
    return table.loc[[pair in picked for pair in zip(table.demodulator, table.version, strict=True)]]


def curve_rows(store: Store, points: pd.DataFrame, library: Library) -> pd.DataFrame:
    """Summarise a table from `chosen_points` in one row per curve.

    `budget` is the largest number of vectors, channels or frames at any point. `date` is the day, in UTC, on which the
    curve's latest samples were computed. The `library` holds the codes.
    """
    members = results.studies(store).merge(points[["point_id", "curve_id"]]).drop_duplicates(["curve_id", "study"])
    table = points.assign(date=pd.to_datetime(points.date, utc=True), note=points.note.astype(object))
    table["budget"] = _stored_budgets(points, library)
    summary = table.groupby("curve_id").agg(
        from_snr_db=("snr_db", "min"),
        to_snr_db=("snr_db", "max"),
        points=("snr_db", "size"),
        budget=("budget", "max"),
        unfinished=("unfinished", "sum"),
        date=("date", "max"),
        note=("note", "first"),
    )
    curves = points.drop_duplicates("curve_id").set_index("curve_id")
    summary = summary.join(curves[_IDENTITY]).assign(
        settings=pd.Series([_settings(curve) for _, curve in curves.iterrows()], curves.index, object),
        studies=members.sort_values("study").groupby("curve_id").study.agg(", ".join),
        date=summary.date.dt.strftime("%Y-%m-%d"),
        note=summary.note.map(lambda note: note.partition(":")[0], na_action="ignore"),
        link=curves.link_id,
        order=curves.kind.map(list(KINDS).index),
    )
    ordered = summary.sort_values(["link", "order"], kind="stable")
    return with_later_columns_last(ordered[_COLUMNS].reset_index(drop=True))


def _stored_budgets(points: pd.DataFrame, library: Library) -> pd.Series:
    """Return the vectors, channels or frames that each point has stored.

    The estimates of a running point lag behind its blocks, so its budget follows from the number of those.
    """
    budgets = points.budget.copy()
    for _, rows in points[(points.blocks_ahead > 0) & (points.version != IMPORTED)].groupby("curve_id"):
        from mimodb.experiments.registry import EXPERIMENTS

        curve = Curve.of(rows.head(1).to_dict("records")[0])
        budgets[rows.index] = rows.blocks_ahead * EXPERIMENTS[curve.kind].block_budget(curve, library)
    return budgets


def _settings(curve: pd.Series) -> str | None:
    """Describe the settings of an outage, BER or EXIT curve other than its link and demodulator, if it has any."""
    values = {
        "code": curve.code,
        "iterations": curve.iterations,
        "outer-iterations": 0 if curve.outer_iterations == 1 else curve.outer_iterations,
        "harq": 0 if curve.harq == 1 else curve.harq,
        "prior": curve.prior,
        "decoder": "" if curve.decoder == SUM_PRODUCT else curve.decoder,
        "fading": "" if curve.fading == FAST else curve.fading,
        "samples": curve.channel_samples,
        "rate": curve.aim_rates,
        "epsilon": curve.aim_epsilons,
    }
    words = [f"{key}={value}" for key, value in values.items() if value]
    return " ".join([*words, "no-correction"] if curve.code and not curve.correction else words) or None
