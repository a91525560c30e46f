"""The `mimodb` command."""

import io
import os
import sys
import warnings
from typing import Any

import click

from mimodb.cli import exports, questions, work
from mimodb.errors import MimodbError, MimodbWarning
from mimodb.version import __version__


class _Refusal(click.ClickException):
    exit_code = 2


class _Program(click.Group):
    def invoke(self, context: click.Context) -> Any:
        said: set[str] = set()

        def show(message: Warning | str, *_: Any, **__: Any) -> None:
            if str(message) not in said:
                said.add(str(message))
                print(f"Note: {message}", file=sys.stderr)

        with warnings.catch_warnings():
            warnings.simplefilter("always", MimodbWarning)
            warnings.showwarning = show
            try:
                return super().invoke(context)
            except MimodbError as error:
                raise _Refusal(str(error)) from None
            except KeyboardInterrupt:
                click.echo(
                    "Interrupted. All that was committed is kept, and `mimodb run` goes on from there.",
                    err=True,
                )
                context.exit(130)


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option(
    "--db",
    metavar="PATH_OR_URL",
    help="SQLite file or postgresql:// URL. [default: $MIMODB_DB or ./mimodb.sqlite]",
)
@click.version_option(__version__)
@click.pass_context
def cli(context: click.Context, db: str | None) -> None:
    """Rank MIMO demodulators by system capacity. Start with: mimodb study quick"""
    context.obj = db


for _command in (*work.COMMANDS, *questions.COMMANDS, *exports.COMMANDS):
    cli.add_command(_command)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the cores are for the workers
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    cli(prog_name="mimodb")
