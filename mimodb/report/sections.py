"""The report's material, in the order in which it is shown."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from mimodb.analysis.rankings.claims import claims
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import Chart, ReportItem, Sources
from mimodb.report.content.tables import table_of
from mimodb.report.topics import ergodic
from mimodb.report.topics.coded import coded
from mimodb.report.topics.guidelines import guidelines
from mimodb.report.topics.iterative import iterative
from mimodb.report.topics.llr_views import llr_views
from mimodb.report.topics.outage import quasi_static
from mimodb.report.topics.throughput import throughput
from mimodb.report.topics.training import training
from mimodb.report.topics.uncoded import uncoded
from mimodb.store import results

_STATUSES = "differs", "reproduced", "no data"


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    exhibits: dict[str, ReportItem]  # by a name that is safe for a file


def _claims(material: ReportData) -> Iterator[ReportItem]:
    """Only where the paper's study has run: a claim that some other curve happens to touch means nothing."""
    dataset, studies = material.dataset, results.studies(material.dataset.store)
    if (
        dataset.study not in (None, "paper")
        or not dataset.capacity.point_id.isin(studies.point_id[studies.study == "paper"]).any()
    ):
        return
    table = claims(dataset)
    shown = table.sort_values("status", key=lambda status: status.map(_STATUSES.index), kind="stable")
    caption = "“A − B” is the extra SNR that A needs. Those that differ come first."
    yield ReportItem(
        "Fertl, Jaldén and Matz", "Claims", caption, table_of(shown), Sources([], [], ["mimodb enqueue paper"]), table
    )


_PARTS: list[tuple[str, str, Callable[[ReportData], Iterable[ReportItem]]]] = [
    ("rankings", "Rankings", ergodic.rankings),
    ("capacity", "Capacity", ergodic.capacities),
    ("design", "Design guidelines", guidelines),
    ("training", "Training", training),
    ("outage", "Outage", quasi_static),
    ("uncoded", "Uncoded BER", uncoded),
    ("ber", "Coded BER", coded),
    ("iterative", "Iterative receivers", iterative),
    ("nr", "5G NR", throughput),
    ("llrs", "LLRs", llr_views),
    ("claims", "The paper's claims", _claims),
]


def sections(material: ReportData) -> list[Section]:
    """Those that have anything to show."""
    found, seen = [], Counter[str]()
    for key, title, build in _PARTS:
        exhibits = {}
        for exhibit in build(material):
            words = f"{exhibit.title} {exhibit.group}".replace("ε", "epsilon").replace("é", "e").lower()
            name = "-".join(re.findall("[a-z0-9]+", words))[:120]
            seen[name] += 1
            content = exhibit.content
            named = material.names.chart(content) if isinstance(content, Chart) else material.names.table(content)
            exhibits[name if seen[name] == 1 else f"{name}--{seen[name]}"] = replace(exhibit, content=named)
        if exhibits:
            found.append(Section(key, title, exhibits))
    return found
