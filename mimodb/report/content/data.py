"""What every section of the report starts from."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import TypeVar

import pandas as pd

from mimodb.analysis.nr.throughput import stored_predictions
from mimodb.analysis.results.curves import Series
from mimodb.analysis.results.dataset import Dataset, by_link
from mimodb.chain.identity import digest_of
from mimodb.chain.link import Link
from mimodb.report.content.commands import enqueue_commands
from mimodb.report.content.items import Sources
from mimodb.report.content.naming import Names
from mimodb.report.content.styles import Styles, natural
from mimodb.spec.curves import Curve
from mimodb.store import results
from mimodb.store.catalog import stored_assets

MAX_LINKS, MAX_CURVES, CURVES_A_PANEL = 20, 60, 7
USUAL_COHERENCE = 100  # channel uses
_FIRST = ["gaussian-bound", "cm-bound", "bicm-bound", "map", "maxlog", "ml", "mmse", "mmse-hard", "zf", "zf-hard"]
_Item = TypeVar("_Item")


def legend_order(label: str) -> tuple[int, list[str]]:
    return (*_FIRST, label).index(label), natural(label)


def pieces(items: Sequence[_Item], most: int = CURVES_A_PANEL) -> Iterator[Sequence[_Item]]:
    """The fewest runs of about equal length, none longer than `most`."""
    count = -(-len(items) // most)
    return (items[i * len(items) // count : (i + 1) * len(items) // count] for i in range(count))


class ReportData:
    def __init__(self, dataset: Dataset, rates: Sequence[float] = (), coherence: int | None = None) -> None:
        stored = results.demodulators(dataset.store)
        self.dataset, self.styles, self.names = dataset, Styles(stored), Names(stored)
        self._rates, self.coherence = list(dict.fromkeys(rates)), coherence or USUAL_COHERENCE
        self._assets = {asset.digest: asset for asset in stored_assets(dataset.store)}

    def rates_for(self, link: Link, shares: Sequence[float]) -> list[float]:
        """Those that were asked for and that the link can have, or else these shares of its R0."""
        asked = [rate for rate in self._rates if rate < link.bits_per_vector]
        return asked or [share * link.bits_per_vector for share in shares]

    @cached_property
    def links(self) -> dict[Link, list[Series]]:
        """The ergodic curves that get figures: the best-studied links first, within the limits of one page."""
        groups = sorted(
            by_link(self.dataset.ergodic).items(), key=lambda group: (not group[0].has_exact_model, -len(group[1]))
        )
        return {
            link: sorted(members, key=lambda each: legend_order(each.label))[:MAX_CURVES]
            for link, members in groups[:MAX_LINKS]
        }

    @cached_property
    def predictions(self) -> pd.DataFrame:
        return stored_predictions(self.dataset)

    @property
    def omitted(self) -> int:
        return len(self.dataset.ergodic) - sum(map(len, self.links.values()))

    def find(self, link: Link, *labels: str, iterative: bool = False) -> Series | None:
        """The first of these demodulators that the link has."""
        series = self.dataset.iterative if iterative else self.dataset.ergodic
        return next(
            (each for label in labels for each in series if each.label == label and each.spec.link == link), None
        )

    def channels_note(self, link: Link, draws: int) -> str:
        """How many distinct channels a result rests on, where that is not one for each draw."""
        if not (key := digest_of(link.channel)):
            return ""
        asset = self._assets[key]
        amount = f"{min(draws, asset.dimension):,}"
        amount = f"at most {amount}" if asset.dimension < asset.length > draws else amount
        return f" It rests on {amount} distinct channels of the {asset.length:,} in the file."


def panels(members: Sequence[Series]) -> Iterator[tuple[str, list[Series]]]:
    """A link's curves in families small enough to read, each with the same few references."""
    if sum(not each.spec.is_bound for each in members) <= CURVES_A_PANEL:
        yield "", list(members)
        return
    references = [each for each in members if each.label in ("bicm-bound", "maxlog", "ml", "mmse")]
    if baselines := [each for each in members if each.label in _FIRST]:
        yield "baselines", baselines
    others = sorted((each for each in members if each.label not in _FIRST), key=_family)
    for family, group in groupby(others, key=_family):
        runs = list(pieces(list(group), 6))
        for number, run in enumerate(runs, 1):
            yield f"{family} ({number} of {len(runs)})" if len(runs) > 1 else family, [*references, *run]


def _family(series: Series) -> str:
    if series.spec.family == "List":
        return "bit flipping" if series.label.startswith("flip") else "list search"
    return series.spec.family.lower().replace(",", " and")


def snrs_nearest(snrs: pd.Series, shares: pd.Series, wanted: Sequence[float]) -> list[float]:
    """Among the SNRs that the most curves have, those whose mean shares of R0 are nearest to the `wanted` ones."""
    by_snr = shares.groupby(snrs)
    means = by_snr.mean()[by_snr.size() == by_snr.size().max()]
    return sorted({float((means - share).abs().idxmin()) for share in wanted})


def first_spec(rows: pd.DataFrame) -> Curve:
    return Curve.of(rows.head(1).to_dict("records")[0])


def sources_of(table: pd.DataFrame, budget: str) -> Sources:
    """For rows of points; `budget` is the column that holds their blocks or frames."""
    curves = [
        (first_spec(rows), rows.snr_db.tolist(), int(rows[budget].max())) for _, rows in table.groupby("curve_id")
    ]
    extra = ["--frame-errors", str(table.frame_errors_wanted.max())] if budget == "frames" else []
    links = list(dict.fromkeys(curve.link for curve, _, _ in curves))
    return Sources(links, table.point_id.tolist(), enqueue_commands(curves, extra=extra))
