"""The self-contained HTML report."""

import base64
import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from math import isnan
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from mimodb.analysis.curves import Series, rate_grid
from mimodb.analysis.dataset import Dataset
from mimodb.analysis.ranking import rows_for, shown_note
from mimodb.analysis.remarks import remarks
from mimodb.analysis.switching import BestRange, best_ranges
from mimodb.report import drawing, tables
from mimodb.report.exhibit import Chart, Exhibit
from mimodb.report.material import ReportMaterial
from mimodb.report.sections import Section, sections
from mimodb.spec.curves import Link
from mimodb.spec.titles import link_title
from mimodb.store import control, results
from mimodb.version import __version__


class _Tags:
    """The numbers by which the page's filters know studies and links; names never go into selectors."""

    def __init__(self, dataset: Dataset) -> None:
        self.studies = {name: set(rows.point_id) for name, rows in results.studies(dataset.store).groupby("study")}
        self.links: dict[Link, int] = {}

    def of(self, links: Iterable[Link], point_ids: Sequence[int]) -> dict[str, str]:
        """What rests on no point in particular is tagged with nothing, and shows only when nothing is filtered."""
        studies = [i for i, members in enumerate(self.studies.values()) if not members.isdisjoint(point_ids)]
        numbers = [self.links.setdefault(link, len(self.links)) for link in links]
        return {"data-study": " ".join(map(str, studies)), "data-link": " ".join(map(str, numbers))}


def render(dataset: Dataset) -> str:
    material, tags = ReportMaterial(dataset), _Tags(dataset)
    answers = [_answer(material, tags, link, members) for link, members in material.links.items()]
    shown = [_section(section, tags) for section in sections(material)]
    environment = Environment(
        loader=PackageLoader("mimodb.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("report.html").render(
        answers=answers,
        sections=shown,
        studies=list(tags.studies),
        links=list(map(link_title, tags.links)),
        totals=control.status(dataset.store)["totals"][0],
        effort=results.effort(dataset.store).to_dict("records"),
        omitted=material.omitted,
        remarks=list(remarks(dataset, dataset.capacity, dataset.outage)),
        version=__version__,
    )


def _answer(material: ReportMaterial, tags: _Tags, link: Link, members: list[Series]) -> dict[str, Any]:
    rates, index = rate_grid(link.bits_per_vector).tolist(), {each.label: i for i, each in enumerate(members)}
    steps = [[_cells(index[row["demodulator"]], row) for row in rows_for(members, [rate])] for rate in rates]
    known = [i for i, rows in enumerate(steps) if any(row[2] is not None for row in rows)]
    curves = [
        {"label": each.label, "colour": material.styles[each.spec].colour, "hard": each.spec.output == "hard"}
        | {"study": tags.of([], each.point_ids)["data-study"]}
        for each in members
    ]
    return {
        "title": link_title(link),
        "tags": tags.of([link], [id_ for each in members for id_ in each.point_ids]),
        "winners": _winners([each for each in material.dataset.ergodic if each.spec.link == link]),
        "start": min(known, key=lambda i: abs(rates[i] - link.bits_per_vector / 2), default=None),
        "slider": {"rates": rates, "curves": curves, "steps": steps},
    }


def _winners(members: list[Series]) -> dict[str, list[BestRange]]:
    """MAP wins wherever it takes part, so the narrower contests are shown too."""
    everyone = [each for each in members if each.spec.output != "bound"]
    contests = {"Least SNR": everyone}
    for title, field in [
        ("Other than map", [each for each in everyone if each.label != "map"]),
        ("With hard output", [each for each in everyone if each.spec.output == "hard"]),
    ]:
        if len(field) > 1 and field not in contests.values():
            contests[title] = field
    return {title: found for title, field in contests.items() if field and (found := best_ranges(field))}


def _cells(index: int, row: dict[str, Any]) -> list[Any]:
    """Curve, rank, SNR, error and note, as report.js reads them."""
    snr, error = (None if isnan(row[key]) else round(row[key], 2) for key in ("snr_db", "stderr_db"))
    return [index, row["rank"], snr, error, shown_note(row) or ""]


def _section(section: Section, tags: _Tags) -> dict[str, Any]:
    groups = [
        {"title": title, "exhibits": [_exhibit(name, exhibit, tags) for name, exhibit in members]}
        for title, members in groupby(section.exhibits.items(), key=lambda item: item[1].group)
    ]
    return {"key": section.key, "title": section.title, "groups": groups}


def _exhibit(name: str, exhibit: Exhibit, tags: _Tags) -> dict[str, Any]:
    content, sources = exhibit.content, exhibit.sources
    view = {
        "name": name,
        "title": exhibit.title,
        "caption": exhibit.caption,
        "tags": tags.of(sources.links, sources.point_ids),
        "download": base64.b64encode(tables.as_csv(exhibit.data()).encode()).decode(),
        "commands": [*sources.commands, "mimodb run", "mimodb export"],
    }
    if isinstance(content, Chart):
        return view | {"svg": _inline(drawing.render(content, drawing.WEB, "svg", for_page=True).decode())}
    return view | {
        "headings": tables.headings(content),
        "rows": tables.cells(content),
        "numeric": tables.is_numeric(content),
    }


def _inline(svg: str) -> Markup:
    """Matplotlib has escaped the text. What is cut here is preamble, ids that would repeat, and needless digits."""
    svg = re.sub(r"(?s)<metadata>.*?</metadata>|<!--.*?-->", "", svg[svg.index("<svg") :])
    return Markup(re.sub(r"<[^>]*>", _compact_tag, re.sub(r">\s*\n\s*<", "><", svg)))


def _compact_tag(match: re.Match[str]) -> str:
    tag = re.sub(r' xmlns\S*="[^"]*"| id="\w+_\d+"', "", " ".join(match[0].split()))
    return tag if "scale(" in tag else re.sub(r"(\d\.\d\d)\d+", r"\1", tag)
