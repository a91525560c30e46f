"""The sections of the report, in the order in which they are shown."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from mimodb.analysis.rankings.claims import claims
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import ReportItem, Sources
from mimodb.report.content.tables import table_of
from mimodb.report.topics import ergodic
from mimodb.report.topics.coded import coded
from mimodb.report.topics.guidelines import guidelines
from mimodb.report.topics.iterative import iterative
from mimodb.report.topics.llr_views import llr_views
from mimodb.report.topics.outage import quasi_static
from mimodb.report.topics.requirements import standard_requirements
from mimodb.report.topics.throughput import throughput
from mimodb.report.topics.training import training
from mimodb.report.topics.uncoded import uncoded
from mimodb.store import results

_STATUS_ORDER = "differs", "reproduced", "no data"


@dataclass(frozen=True)
class Section:
    """The charts and tables of one topic of the report."""

    key: str  # its id in the HTML page
    title: str
    items_by_name: dict[str, ReportItem]  # the names are unique in the report, and safe as file names


def _claims(report_data: ReportData) -> Iterator[ReportItem]:
    """Yield the table that checks the claims of Fertl, Jaldén and Matz, if the study `paper` has results.

    That study is the built-in set of simulations that repeats their paper. Without it there is no table, since a claim
    that some other curve happens to match means nothing.
    """
    dataset = report_data.dataset
    studies = results.studies(dataset.store)
    if (
        dataset.request not in (None, "paper")
        or not dataset.capacity.point_id.isin(studies.point_id[studies.study == "paper"]).any()
    ):
        return
    table = claims(dataset)
    sorted_table = table.sort_values("status", key=lambda status: status.map(_STATUS_ORDER.index), kind="stable")
    caption = (
        "“A − B” is the SNR that A needs minus the SNR that B needs. Claims that differ from the results come first."
    )
    yield ReportItem(
        "Fertl, Jaldén and Matz",
        "Claims",
        caption,
        table_of(sorted_table),
        Sources([], [], ["mimodb enqueue paper"]),
        table,
    )


_TOPICS: list[tuple[str, str, Callable[[ReportData], Iterable[ReportItem]]]] = [
    ("requirements", "3GPP requirements", standard_requirements),
    ("rankings", "Rankings", ergodic.rankings),
    ("capacity", "Capacity", ergodic.capacities),
    ("design", "Design guidelines", guidelines),
    ("training", "Training", training),
    ("outage", "Outage", quasi_static),
    ("uncoded", "Uncoded errors", uncoded),
    ("ber", "Coded BER", coded),
    ("iterative", "Iterative receivers", iterative),
    ("nr", "5G NR", throughput),
    ("llrs", "LLRs", llr_views),
    ("claims", "The paper's claims", _claims),
]


def sections(report_data: ReportData) -> list[Section]:
    """Build every section, and return those that have a chart or a table. Demodulators get their display titles."""
    nonempty = []
    name_counts = Counter[str]()
    for key, title, build in _TOPICS:
        items = {}
        for item in build(report_data):
            words = (
                f"{item.title} {item.group.replace(' -', ' minus ')}".replace("ε", "epsilon").replace("é", "e").lower()
            )
            name = "-".join(re.findall("[a-z0-9]+", words))[:120]
            name_counts[name] += 1
            titled = report_data.names.titled(item.content)
            items[name if name_counts[name] == 1 else f"{name}--{name_counts[name]}"] = replace(item, content=titled)
        if items:
            nonempty.append(Section(key, title, items))
    return nonempty
