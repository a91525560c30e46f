"""A progress bar for Jupyter, which needs no widgets."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from mimodb.worker.options import Progress

_PERIOD = 0.25  # seconds between updates


@contextmanager
def shown(progress: Progress | None) -> Iterator[Progress | None]:
    """The caller's own `progress`, or else a bar, if this runs in a notebook's kernel."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if progress is not None or not hasattr(shell, "kernel"):
        yield progress
        return
    from IPython.display import display

    from mimodb.options.durations import time_span

    def content(share: float | None, text: str) -> dict[str, str]:
        value = "" if share is None else f' value="{share:.3f}"'
        return {"text/html": f"<progress{value}></progress> {text}", "text/plain": text}

    start = last = monotonic()
    handle = display(content(None, "Starting"), raw=True, display_id=True)

    def update(done: float, left: float) -> None:
        nonlocal last
        if done and monotonic() > last + _PERIOD:
            last, share = monotonic(), done / (done + left)
            text = f"{share:.0%}, about {time_span((last - start) * left / done)} left" if left else "Working"
            handle.update(content(share, text), raw=True)

    try:
        yield update
    except BaseException:
        handle.update(content(0, f"Stopped after {time_span(monotonic() - start)}"), raw=True)
        raise
    handle.update(content(1, f"Done in {time_span(monotonic() - start)}"), raw=True)
