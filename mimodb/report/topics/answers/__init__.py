"""The answers to the stored questions, which are the calls of `compare`, `mcs` and `losses`.

An answer is worked out anew from the points that belong to its question, so it gains from later samples at them.
"""

from dataclasses import dataclass
from itertools import islice

from mimodb.analysis.results.dataset import Dataset
from mimodb.report.content.data import ReportData
from mimodb.report.topics.answers import comparison, losses, mcs
from mimodb.report.topics.answers.part import AnswerPart
from mimodb.store.questions import StoredQuestion

_MAX_ANSWERS = 10
_MAX_PARTS = 12  # in one answer
_KINDS = {
    "compare": (comparison.heading, comparison.parts),
    "mcs": (mcs.heading, mcs.parts),
    "losses": (losses.heading, losses.parts),
}


@dataclass(frozen=True)
class Answer:
    """A stored question, the sentence that asks it, and what the results say about it."""

    stored: StoredQuestion
    heading: str
    parts: list[AnswerPart]
    omitted_parts: int  # the number of further links, which do not fit on the page


def answers(report_data: ReportData) -> list[Answer]:
    """Return the answers to the latest questions, the latest first. Those that the filters leave empty are left out."""
    dataset = report_data.dataset

    def answer_to(stored: StoredQuestion) -> Answer:
        heading, parts_of = _KINDS[stored.question["kind"]]
        parts = list(parts_of(report_data, Dataset(dataset.store, request=stored.number, seeds=dataset.seeds), stored))
        return Answer(stored, heading(stored), parts[:_MAX_PARTS], len(parts[_MAX_PARTS:]))

    selected = report_data.questions()
    is_filtered = bool(dataset.links or dataset.demodulators or dataset.seeds)
    return list(
        islice((answer for answer in map(answer_to, selected) if answer.parts or not is_filtered), _MAX_ANSWERS)
    )
