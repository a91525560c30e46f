"""The report's material, in the order in which it is shown."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from mimodb.analysis.claims import claims
from mimodb.report import ergodic
from mimodb.report.coded import coded
from mimodb.report.exhibit import Exhibit, Sources
from mimodb.report.guidelines import guidelines
from mimodb.report.iterative import iterative
from mimodb.report.llr_views import llr_views
from mimodb.report.material import ReportMaterial
from mimodb.report.outage import quasi_static
from mimodb.report.throughput import throughput


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    exhibits: dict[str, Exhibit]  # by a name that is safe for a file


def _claims(material: ReportMaterial) -> Iterator[Exhibit]:
    table = claims(material.dataset)
    counts = Counter(table.status)
    if counts["no data"] < len(table):
        caption = f"{counts['reproduced']} reproduced, {counts['differs']} differ, {counts['no data']} without data."
        caption += " “A − B” is the extra SNR that A needs. The uncertainty is one standard error."
        sources = Sources([], [], ["mimodb enqueue paper"])
        yield Exhibit("Fertl, Jaldén and Matz", "Claims", caption, table, sources)


_PARTS: list[tuple[str, str, Callable[[ReportMaterial], Iterable[Exhibit]]]] = [
    ("rankings", "Rankings", ergodic.rankings),
    ("capacity", "Capacity", ergodic.capacities),
    ("design", "Design guidelines", guidelines),
    ("training", "Training", ergodic.training),
    ("outage", "Outage", quasi_static),
    ("ber", "Coded BER", coded),
    ("iterative", "Iterative receivers", iterative),
    ("nr", "5G NR", throughput),
    ("llrs", "LLRs", llr_views),
    ("claims", "The paper's claims", _claims),
]


def sections(material: ReportMaterial) -> list[Section]:
    """Those that have anything to show."""
    found, seen = [], Counter[str]()
    for key, title, build in _PARTS:
        exhibits = {}
        for exhibit in build(material):
            words = f"{exhibit.title} {exhibit.group}".replace("ε", "epsilon").replace("é", "e").lower()
            name = "-".join(re.findall("[a-z0-9]+", words))[:120]
            seen[name] += 1
            exhibits[name if seen[name] == 1 else f"{name}--{seen[name]}"] = exhibit
        if exhibits:
            found.append(Section(key, title, exhibits))
    return found
