"""What a user asked for with one command, in the form in which the database keeps it.

A request is one `study`, `enqueue`, `import-llrs`, `compare`, `mcs` or `losses`. The last three are questions: they
decide for themselves what to simulate, and end with an answer.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from mimodb.spec.records import Order

# This selects stored requests: one by its number, or all that have a name. The latter make up the study of that name.
RequestSelector = int | str


class Outcome(StrEnum):
    """How a request ended. Only `CANCELLED` applies to a request that is not a question."""

    ANSWERED = "answered"
    UNFINISHED = "unfinished"  # Blocks failed, were cancelled, or need another worker.
    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"
    CANCELLED = "cancelled"


@dataclass(frozen=True)
class RequestRecord:
    """One request. The fields are columns of the table `requests`."""

    key: str  # a hash of its name and of what it asks for, which is the same when it is repeated
    name: str | None  # the name of the study that its points belong to
    command: str  # its command line, without the word "mimodb"
    question: str | None = None  # for a question, the JSON from which the report works out its answer

    @classmethod
    def for_orders(cls, name: str | None, command: str, orders: Iterable[Order]) -> "RequestRecord":
        """Return the request that places these orders. Their priority is no part of its key."""
        wishes = sorted((order.point.key, order.blocks, order.frame_errors) for order in orders)
        return cls(_hash(name, wishes), name, command)

    @classmethod
    def for_question(cls, name: str | None, command: str, question: dict[str, Any]) -> "RequestRecord":
        """Return the request that asks a question, which is given in plain values."""
        return cls(_hash(name, question), name, command, json.dumps(question))


def _hash(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:32]
