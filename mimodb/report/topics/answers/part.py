"""What the answers to all kinds of question are made of."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from mimodb.analysis.results.curves import Series
from mimodb.analysis.results.dataset import Dataset
from mimodb.report.content.data import first_spec
from mimodb.report.content.items import ReportItem, Sources
from mimodb.spec.curves import Curve
from mimodb.store.questions import StoredQuestion


@dataclass(frozen=True)
class AnswerPart:
    """The part of an answer that is about one link. The table has the finding."""

    table: ReportItem
    chart: ReportItem | None


class StoredReceiver(NamedTuple):
    """A demodulator on a link, with its points that belong to a question."""

    spec: Curve  # one of its curves
    label: str
    point_ids: list[int]


def _passes_filters(dataset: Dataset, curve: Curve) -> bool:
    """Return whether a curve passes the filters of the report's `dataset` by link and demodulator."""
    key = curve.demodulator, curve.version
    return (key in dataset.picks.by_name or key in dataset.picks.by_version) and curve.link.key in dataset.link_keys


def passing_filters(dataset: Dataset, curves: Sequence[Series]) -> list[Series]:
    """Return those of a question's curves that pass the filters of the report's `dataset`."""
    return [curve for curve in curves if _passes_filters(dataset, curve.spec)]


def stored_receivers(dataset: Dataset, *tables: pd.DataFrame) -> dict[tuple[str, str], StoredReceiver]:
    """Return the receivers in tables of points that pass the filters of `dataset`, by link key and demodulator."""
    receivers: dict[tuple[str, str], StoredReceiver] = {}
    for _, rows in (group for table in tables for group in table.groupby("curve_id")):
        if _passes_filters(dataset, spec := first_spec(rows)):
            receiver = receivers.setdefault(
                (spec.link.key, spec.demodulator), StoredReceiver(spec, rows.label.iloc[0], [])
            )
            receiver.point_ids.extend(rows.point_id.tolist())
    return receivers


def sources_of(stored: StoredQuestion, curves: Sequence[Series | StoredReceiver]) -> Sources:
    """Return the links and points of these curves, with the question as the command that computes them."""
    links = list(dict.fromkeys(curve.spec.link for curve in curves))
    return Sources(links, [id_ for curve in curves for id_ in curve.point_ids], [f"mimodb {stored.command}"])
