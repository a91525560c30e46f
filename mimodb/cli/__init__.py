"""The `mimodb` command."""

import atexit
import gc
import io
import os
import sys

from mimodb.cli import comparing, exports, housekeeping, questions, queueing
from mimodb.cli.program import PANELS, app

__all__ = ["app", "comparing", "exports", "housekeeping", "main", "questions", "queueing"]

# `--help` lists the panels in the order in which their first commands are registered.
app.registered_commands.sort(key=lambda command: PANELS.index(str(command.rich_help_panel)))


def main() -> None:
    """Run the command that the process's arguments name."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The worker processes already use all cores.
    # Nearly all objects come from imports and live to the end, so searching them for garbage only costs time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="mimodb")
