"""The `mimodb` command."""

import io
import os
import sys

from mimodb.cli import comparing, exports, housekeeping, questions, queueing
from mimodb.cli.program import PANELS, app

__all__ = ["app", "comparing", "exports", "housekeeping", "main", "questions", "queueing"]

app.registered_commands.sort(key=lambda command: PANELS.index(str(command.rich_help_panel)))


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the cores are for the workers
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="mimodb")
