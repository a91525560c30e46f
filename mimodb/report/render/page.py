"""The self-contained HTML report."""

import base64
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.remarks import remarks
from mimodb.chain.link import Link
from mimodb.chain.titles import link_title
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import Chart, ReportItem
from mimodb.report.content.naming import TITLES
from mimodb.report.content.tables import as_csv
from mimodb.report.render.web_chart import web_chart
from mimodb.report.sections import Section, sections
from mimodb.report.topics.answer import Answer
from mimodb.store import control, results
from mimodb.version import __version__


class _Tags:
    """The numbers by which the page's filters know studies and links; names never go into selectors."""

    def __init__(self, dataset: Dataset) -> None:
        self.studies = {name: set(rows.point_id) for name, rows in results.studies(dataset.store).groupby("study")}
        self.links: dict[Link, int] = {}

    def of(self, links: Iterable[Link], point_ids: Sequence[int]) -> dict[str, str]:
        """What rests on no link in particular shows with every one."""
        studies = [i for i, members in enumerate(self.studies.values()) if not members.isdisjoint(point_ids)]
        numbers = [self.links.setdefault(link, len(self.links)) for link in links]
        return {"data-study": " ".join(map(str, studies)), "data-link": " ".join(map(str, numbers))}


def render(material: ReportData) -> str:
    dataset, tags, found = material.dataset, _Tags(material.dataset), sections(material)
    links = sorted(material.links.values(), key=lambda own: (own[0].spec.link.pilots, -len(own), -own[0].spec.link.tx))
    answers = [_answer(material, tags, Answer(material, members)) for members in links]
    shown = [_section(section, tags) for section in found]
    claims = [each.data().status for section in found if section.key == "claims" for each in section.exhibits.values()]
    used = {name.partition(":")[0] for name in results.demodulators(dataset.store).demodulator}
    environment = Environment(
        loader=PackageLoader("mimodb.report.render"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters["explained"] = material.names.in_text
    return environment.get_template("report.html").render(
        answers=answers,
        sections=shown,
        tally=Counter(claims[0]) if claims else None,
        glossary=[(name, *words) for name, words in TITLES.items() if name in used],
        studies=list(tags.studies),
        links=list(map(link_title, tags.links)),
        totals=control.status(dataset.store)["totals"][0],
        effort=results.effort(dataset.store).to_dict("records"),
        omitted=material.omitted,
        remarks=list(remarks(dataset, dataset.capacity, dataset.outage, dataset.ber, dataset.exit)),
        version=__version__,
    )


def _answer(material: ReportData, tags: _Tags, answer: Answer) -> dict[str, Any]:
    own, exhibit = tags.of([answer.link], [id_ for each in answer.members for id_ in each.point_ids]), answer.exhibit()
    curves = [
        {"name": material.names.title(each.label), "about": material.names.about(each.label)}
        | {"study": tags.of([], each.point_ids)["data-study"]}
        for each in answer.members
    ]
    return {
        "title": link_title(answer.link),
        "r0": answer.link.bits_per_vector,
        "tags": own,
        "findings": answer.findings,
        "start": answer.start,
        "slider": {"rates": answer.rates, "curves": curves, "steps": answer.steps},
        "exhibit": exhibit and _exhibit(f"gaps-{own['data-link']}", exhibit, {}),
    }


def _section(section: Section, tags: _Tags) -> dict[str, Any]:
    exhibits = [
        _exhibit(name, each, tags.of(each.sources.links, each.sources.point_ids))
        for name, each in section.exhibits.items()
    ]
    return {"key": section.key, "title": section.title, "exhibits": exhibits}


def _exhibit(name: str, exhibit: ReportItem, tags: dict[str, str]) -> dict[str, Any]:
    content = exhibit.content
    return {
        "name": name,
        "title": exhibit.title,
        "group": exhibit.group,
        "caption": exhibit.caption,
        "finding": exhibit.finding,
        "tags": tags,
        "download": base64.b64encode(as_csv(exhibit.data()).encode()).decode(),
        "commands": [*exhibit.sources.commands, "mimodb run", "mimodb export"],
        "chart": web_chart(content, name) if isinstance(content, Chart) else None,
        "table": None if isinstance(content, Chart) else content,
    }
