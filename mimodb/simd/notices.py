"""Notes about compiling. They are logged, since a program that turns warnings into errors must not fail on them."""

import logging
from collections.abc import Callable
from typing import NamedTuple


class Notice(NamedTuple):
    """A note for the user. Only the first one on each topic is shown."""

    topic: str
    text: str


def _log(notice: Notice) -> None:
    logging.getLogger("mimodb").warning("Note: %s", notice.text)


_deliver: Callable[[Notice], None] = _log
_announced_topics: set[str] = set()


def announce(notice: Notice) -> None:
    """Deliver the notice, unless this process has delivered one on its topic."""
    if notice.topic not in _announced_topics:
        _announced_topics.add(notice.topic)
        _deliver(notice)


def redirect(deliver: Callable[[Notice], None]) -> None:
    """Hand all further notices to `deliver`. A worker process sends them to its parent in this way."""
    global _deliver
    _deliver = deliver
