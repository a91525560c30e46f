"""The self-contained HTML report."""

import base64
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.remarks import remarks
from mimodb.chain.link import Link
from mimodb.chain.titles import link_title
from mimodb.report.content.commands import run_command
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import Chart, ReportItem
from mimodb.report.content.naming import TITLES
from mimodb.report.content.tables import as_csv
from mimodb.report.render.slider import slider_data
from mimodb.report.render.web_chart import web_chart
from mimodb.report.sections import Section, sections
from mimodb.report.topics.answers import Answer, answers
from mimodb.report.topics.ergodic import TIES, receiver_heading
from mimodb.report.topics.summary import LinkSummary
from mimodb.spec.requests import Outcome
from mimodb.store import control, results
from mimodb.version import __version__

# These say why an answer may be incomplete, by the outcome of its question.
_WARNINGS: dict[str | None, str] = {
    None: "This question has not ended yet",
    Outcome.UNFINISHED: "Some work for this question failed, was cancelled or needs another worker",
    Outcome.TIME_LIMIT: "This question reached its time limit",
    Outcome.INTERRUPTED: "This question was interrupted",
    Outcome.CANCELLED: "This question was cancelled",
}


class _FilterTags:
    """The numbers by which the page's filters identify studies and links, so that no name goes into a CSS selector.

    A study is a named set of simulated points. An item that rests on `by_products` alone, which are the ids of points,
    is shown only if the reader asks for those.
    """

    def __init__(self, dataset: Dataset, by_products: set[int]) -> None:
        self._by_products = by_products
        self.has_by_products = False
        self.studies = {name: set(rows.point_id) for name, rows in results.studies(dataset.store).groupby("study")}
        self.links: dict[Link, int] = {}

    def of(self, links: Iterable[Link], point_ids: Sequence[int]) -> dict[str, str]:
        """Return the HTML attributes that list an item's studies and links. An item without links shows with all."""
        studies = [i for i, study_points in enumerate(self.studies.values()) if not study_points.isdisjoint(point_ids)]
        shared_links = dict.fromkeys(link.without_receiver for link in links)
        numbers = [self.links.setdefault(link, len(self.links)) for link in shared_links]
        tags = {"data-study": " ".join(map(str, studies)), "data-link": " ".join(map(str, numbers))}
        if numbers and point_ids and self._by_products.issuperset(point_ids):
            self.has_by_products = True
            tags |= {"data-by-product": "true", "hidden": "hidden"}
        return tags


def render(report_data: ReportData) -> str:
    """Return the whole report as the text of one HTML file."""
    dataset = report_data.dataset
    all_answers = answers(report_data)
    tags = _FilterTags(dataset, results.by_products(dataset.store) if all_answers else set())
    latest_time, latest_points = results.latest_request(dataset.store)
    # The page opens on the latest request: on its answer if it is a question, and otherwise on one of its links.
    leading = [answer for answer in all_answers[:1] if answer.stored.asked_at > latest_time or dataset.request]
    all_sections = sections(report_data)
    links = sorted(
        report_data.links.values(),
        key=lambda curves: (
            all(latest_points.isdisjoint(curve.run_ids) for curve in curves),
            curves[0].spec.link.pilots,
            -len(curves),
            -curves[0].spec.link.tx,
        ),
    )
    summaries = [_summary_context(report_data, tags, LinkSummary(report_data, curves)) for curves in links]
    section_contexts = [_section_context(section, tags) for section in all_sections]
    claims = [
        item.data().status
        for section in all_sections
        if section.key == "claims"
        for item in section.items_by_name.values()
    ]
    used = {name.partition(":")[0] for name in results.demodulators(dataset.store).demodulator}
    environment = Environment(
        loader=PackageLoader("mimodb.report.render"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.filters["explained"] = report_data.names.text_cells
    return environment.get_template("report.html").render(
        leading=[_answer_context(report_data, answer) for answer in leading],
        earlier=[_answer_context(report_data, answer) for answer in all_answers[len(leading) :]],
        has_by_products=tags.has_by_products,
        summaries=summaries,
        ties=TIES,
        sections=section_contexts,
        claim_counts=Counter(claims[0]) if claims else None,
        glossary=[(name, *words) for name, words in TITLES.items() if name in used],
        studies=list(tags.studies),
        links=list(map(link_title, tags.links)),
        totals=control.status(dataset.store)["totals"][0],
        effort=results.effort(dataset.store).to_dict("records"),
        omitted=report_data.omitted_count,
        remarks=list(remarks(dataset, dataset.capacity, dataset.outage, dataset.ber, dataset.exit, dataset.uncoded)),
        version=__version__,
    )


def _answer_context(report_data: ReportData, answer: Answer) -> dict[str, Any]:
    """Return the template's variables for the answer to one question."""
    stored = answer.stored

    def context(index: int, item: ReportItem) -> dict[str, Any]:
        titled = replace(item, content=report_data.names.titled(item.content))
        name = f"request-{stored.number}-{index}-{'chart' if isinstance(item.content, Chart) else 'table'}"
        return _item_context(name, titled, {}) | {"commands": item.sources.commands}

    return {
        "heading": answer.heading,
        "stored": stored,
        "date": f"{datetime.fromtimestamp(stored.asked_at, UTC):%Y-%m-%d %H:%M} UTC",
        "warning": _WARNINGS.get(stored.outcome),
        "omitted": answer.omitted_parts,
        "parts": [
            {"table": context(index, part.table), "chart": part.chart and context(index, part.chart)}
            for index, part in enumerate(answer.parts, 1)
        ],
    }


def _summary_context(report_data: ReportData, tags: _FilterTags, summary: LinkSummary) -> dict[str, Any]:
    """Return the template's variables for the summary of one link."""
    attributes = tags.of([summary.link], [id_ for curve in summary.curves for id_ in curve.point_ids])
    gap_item = summary.gap_item()
    study_tags = [tags.of([], curve.point_ids)["data-study"] for curve in summary.curves]
    start = summary.start_index
    return {
        "title": link_title(summary.link),
        "heading": receiver_heading(summary.curves).capitalize(),
        "r0": summary.link.bits_per_vector,
        "tags": attributes,
        "findings": [] if start is None else list(summary.findings.at(summary.rates[start])),
        "start_index": start,
        "slider": slider_data(summary, report_data.names, study_tags),
        "gap_item": gap_item and _item_context(f"gaps-{attributes['data-link']}", gap_item, {}),
    }


def _section_context(section: Section, tags: _FilterTags) -> dict[str, Any]:
    """Return the template's variables for one section."""
    items = [
        _item_context(name, item, tags.of(item.sources.links, item.sources.point_ids))
        for name, item in section.items_by_name.items()
    ]
    return {"key": section.key, "title": section.title, "report_items": items}


def _item_context(name: str, item: ReportItem, tags: dict[str, str]) -> dict[str, Any]:
    """Return the template's variables for one chart or table."""
    content = item.content
    return {
        "name": name,
        "title": item.title,
        "group": item.group,
        "caption": item.caption,
        "finding": item.finding,
        "tags": tags,
        "download": base64.b64encode(as_csv(item.data()).encode()).decode(),
        "commands": [*item.sources.commands, run_command(item.sources.commands), "mimodb export"],
        "chart": web_chart(content, name) if isinstance(content, Chart) else None,
        "table": None if isinstance(content, Chart) else content,
    }
