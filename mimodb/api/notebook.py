"""A progress bar for Jupyter, which needs no widgets."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from mimodb.worker.options import Progress

_UPDATE_PERIOD = 0.25  # seconds


@contextmanager
def progress_or_bar(progress: Progress | None) -> Iterator[Progress | None]:
    """Yield the function to report progress to: `progress` if given, else a bar in a notebook, else None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if progress is not None or not hasattr(shell, "kernel"):
        yield progress
        return
    from IPython.display import display

    from mimodb.options.durations import time_span

    def content(share: float | None, text: str) -> dict[str, str]:
        """Return the bar and its text by MIME type. A `share` of None gives a bar without a value."""
        value = "" if share is None else f' value="{share:.3f}"'
        return {"text/html": f"<progress{value}></progress> {text}", "text/plain": text}

    start = last_update = monotonic()
    handle = display(content(None, "Starting"), raw=True, display_id=True)

    def update(done: float, left: float) -> None:
        nonlocal last_update
        if done and monotonic() > last_update + _UPDATE_PERIOD:
            last_update = monotonic()
            share = done / (done + left)
            text = f"{share:.0%}, about {time_span((last_update - start) * left / done)} left" if left else "Working"
            handle.update(content(share, text), raw=True)

    try:
        yield update
    except BaseException:
        handle.update(content(0, f"Stopped after {time_span(monotonic() - start)}"), raw=True)
        raise
    handle.update(content(1, f"Done in {time_span(monotonic() - start)}"), raw=True)
