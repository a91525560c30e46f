"""The results that every section of the report starts from, and helpers that select and group them."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import TypeVar

import pandas as pd

from mimodb.analysis.nr.throughput import stored_predictions
from mimodb.analysis.results.curves import Series, receiver_name
from mimodb.analysis.results.dataset import Dataset, by_link
from mimodb.chain.identity import digest_of
from mimodb.chain.link import Link
from mimodb.report.content.commands import enqueue_commands
from mimodb.report.content.items import Sources
from mimodb.report.content.naming import Names
from mimodb.report.content.styles import Styles, natural_order
from mimodb.spec.curves import Curve
from mimodb.store import results
from mimodb.store.catalog import stored_assets
from mimodb.store.questions import StoredQuestion, stored_questions

MAX_LINKS = 20  # in one section of the report
MAX_CURVES = 60  # for one link of the report, or in one plot
CURVES_PER_PANEL = 7
DEFAULT_COHERENCE = 100  # channel uses
_BASELINES = ["gaussian-bound", "cm-bound", "bicm-bound", "map", "maxlog", "ml", "mmse", "mmse-hard", "zf", "zf-hard"]
_Item = TypeVar("_Item")


def legend_order(label: str) -> tuple[int, list[str]]:
    """Return the sort key of a label in a legend: bounds and baseline demodulators first, then the others by name."""
    demodulator = label.partition(", ")[0]
    return (*_BASELINES, demodulator).index(demodulator), natural_order(label)


def in_legend_order(curves: Iterable[Series]) -> list[Series]:
    """Return the curves in the order in which a legend lists them."""
    return sorted(curves, key=lambda curve: legend_order(curve.name))


def even_chunks(items: Sequence[_Item], max_length: int = CURVES_PER_PANEL) -> Iterator[Sequence[_Item]]:
    """Split the items into the fewest chunks of at most `max_length`, all of about equal length."""
    count = -(-len(items) // max_length)
    return (items[i * len(items) // count : (i + 1) * len(items) // count] for i in range(count))


class ReportData:
    """The stored results that a report or a plot shows, with the style and the name of each demodulator.

    `rates` are the target rates that the user asked for, in bpcu. `coherence` is the number of channel uses for which
    one channel estimate holds.
    """

    def __init__(self, dataset: Dataset, rates: Sequence[float] = (), coherence: int | None = None) -> None:
        stored = results.demodulators(dataset.store)
        self.dataset = dataset
        self.styles = Styles(stored, map(Link.of, results.links(dataset.store).to_dict("records")))
        self.names = Names(stored)
        self.coherence = coherence or DEFAULT_COHERENCE
        self._rates = list(dict.fromkeys(rates))
        self._assets = {asset.digest: asset for asset in stored_assets(dataset.store)}

    def questions(self) -> list[StoredQuestion]:
        """Return the stored calls of `compare`, `mcs` and `losses` that pass the request filter, the latest first."""
        wanted = self.dataset.request
        return [item for item in stored_questions(self.dataset.store) if wanted in (None, item.number, item.name)]

    def rates_for(self, link: Link, fractions: Sequence[float]) -> list[float]:
        """Return the requested rates, in bpcu, that lie below the link's bits per vector.

        If there are none, return these `fractions` of the bits per vector.
        """
        requested = [rate for rate in self._rates if rate < link.bits_per_vector]
        return requested or [fraction * link.bits_per_vector for fraction in fractions]

    @cached_property
    def links(self) -> dict[Link, list[Series]]:
        """The ergodic capacity curves that the report shows, by link, cut down to what fits on one page.

        Links that differ only in receiver options count as one. Links whose demodulators know the true channel and
        noise come first, and then links with more curves.
        """
        groups = sorted(
            by_link(self.dataset.ergodic, across_receivers=True).items(),
            key=lambda group: (not any(curve.spec.link.has_exact_model for curve in group[1]), -len(group[1])),
        )
        return {link: in_legend_order(curves)[:MAX_CURVES] for link, curves in groups[:MAX_LINKS]}

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """The SNRs that capacity predicts for 5G NR, with a row for each curve and each code measured so far."""
        return stored_predictions(self.dataset)

    @property
    def omitted_count(self) -> int:
        """The number of ergodic capacity curves that do not fit on the page."""
        return len(self.dataset.ergodic) - sum(map(len, self.links.values()))

    def find_curve(self, link: Link, *labels: str, iterative: bool = False) -> Series | None:
        """Return the link's curve for the first of these labels that has one, or None.

        The curve is of ergodic capacity or, with `iterative`, of the rate with feedback from a decoder.
        """
        curves = self.dataset.iterative if iterative else self.dataset.ergodic
        return next(
            (curve for label in labels for curve in curves if curve.label == label and curve.spec.link == link), None
        )

    def channels_note(self, link: Link, draws: int) -> str:
        """Return a sentence for a caption that says how many distinct channels are among `draws` draws from a file.

        It is empty for a channel model, where every draw is a new channel.
        """
        if not (digest := digest_of(link.channel)):
            return ""
        asset = self._assets[digest]
        # The stored file has `length` channels, of which `dimension` are distinct.
        amount = f"{min(draws, asset.dimension):,}"
        amount = f"at most {amount}" if asset.dimension < asset.length > draws else amount
        return f" The result rests on {amount} distinct channels of the {asset.length:,} in the file."


def family_panels(curves: Sequence[Series]) -> Iterator[tuple[str, list[Series]]]:
    """Split a link's curves into panels that are small enough to read, and yield the title and curves of each.

    If one panel is enough, its title is empty. Otherwise the baselines (theoretical bounds, MAP, max-log, ML, MMSE and
    ZF) come first, and then each family of demodulators together with the same few reference curves.
    """
    if sum(not curve.spec.is_bound for curve in curves) <= CURVES_PER_PANEL:
        yield "", list(curves)
        return
    references: dict[str, Series] = {}  # one receiver for each of these demodulators
    for curve in curves:
        if curve.label in ("bicm-bound", "maxlog", "ml", "mmse"):
            references.setdefault(curve.label, curve)
    chunks = list(even_chunks([curve for curve in curves if curve.label in _BASELINES], len(_BASELINES)))
    for number, chunk in enumerate(chunks, 1):
        yield f"baselines ({number} of {len(chunks)})" if len(chunks) > 1 else "baselines", list(chunk)
    others = sorted((curve for curve in curves if curve.label not in _BASELINES), key=_family)
    for family, group in groupby(others, key=_family):
        chunks = list(even_chunks(list(group), 6))
        for number, chunk in enumerate(chunks, 1):
            yield f"{family} ({number} of {len(chunks)})" if len(chunks) > 1 else family, [*references.values(), *chunk]


def _family(series: Series) -> str:
    """Return the name of the demodulator's family, as the title of a panel shows it."""
    if series.spec.family == "List":
        return "bit flipping" if series.label.startswith("flip") else "list search"
    return series.spec.family.lower().replace(",", " and")


def snrs_nearest(snrs: pd.Series, fractions: pd.Series, targets: Sequence[float]) -> list[float]:
    """Return the SNRs at which the mean of `fractions` is nearest to each target, ascending and without repeats.

    `snrs` and `fractions` hold each point's SNR in dB and its rate as a fraction of the code bits per vector. Only the
    SNRs that the most curves have are considered.
    """
    by_snr = fractions.groupby(snrs)
    means = by_snr.mean()[by_snr.size() == by_snr.size().max()]
    return sorted({float((means - target).abs().idxmin()) for target in targets})


def first_spec(rows: pd.DataFrame) -> Curve:
    """Return the specification of the curve that the first row belongs to."""
    return Curve.of(rows.head(1).to_dict("records")[0])


def with_receivers(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of points with the added columns `receiver` and `shared_link`.

    `receiver` is the label with any receiver options. `shared_link` is the lowest id among the table's links that
    differ from the point's link only in receiver options.
    """
    names = {}
    shared_ids: dict[int, int] = {}
    first_ids: dict[Link, int] = {}
    for row in table.drop_duplicates(["link_id", "label"]).sort_values("link_id").to_dict("records"):
        names[row["link_id"], row["label"]] = receiver_name(row | {"demodulator": row["label"]})
        shared_ids[row["link_id"]] = first_ids.setdefault(Link.of(row).without_receiver, row["link_id"])
    receivers = [names[key] for key in zip(table.link_id, table.label, strict=True)]
    return table.assign(receiver=receivers, shared_link=table.link_id.map(shared_ids))


def points_by_link(table: pd.DataFrame) -> list[tuple[Link, pd.DataFrame]]:
    """Split a table of points by link, where links that differ only in receiver options count as one.

    Each part has the columns that `with_receivers` adds.
    """
    return [(first_spec(rows).link.without_receiver, rows) for _, rows in with_receivers(table).groupby("shared_link")]


def sources_of(table: pd.DataFrame, budget: str) -> Sources:
    """Return the links and the ids of a table's points, and the commands that compute them.

    `budget` names the table's column of samples, fading blocks or frames.
    """
    curves = [
        (first_spec(rows), rows.snr_db.tolist(), int(rows[budget].max())) for _, rows in table.groupby("curve_id")
    ]
    flag = {"ber": "--frame-errors", "uncoded": "--errors"}.get(table.kind.iloc[0])
    extra = [flag, str(table.frame_errors_wanted.max())] if flag else []
    links = list(dict.fromkeys(curve.link for curve, _, _ in curves))
    return Sources(links, table.point_id.tolist(), enqueue_commands(curves, extra=extra))
