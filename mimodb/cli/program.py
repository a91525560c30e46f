"""The typer application, and what all its commands share: `--db`, flags from settings, notes and exit codes."""

import inspect
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Literal, get_args

import typer

from mimodb.cli.completion import COMPLETIONS
from mimodb.errors import MimodbError, MimodbWarning
from mimodb.options.flags import Flag, unpacked
from mimodb.version import __version__

if TYPE_CHECKING:
    from mimodb.api import Database

Command = Callable[..., None]
PANELS = COMPUTING, ASKING, PUBLISHING, HOUSEKEEPING = "Compute", "Ask", "Publish", "Look after the database"

Target = Annotated[
    str | None,
    typer.Option(
        "--db", metavar="PATH", help="SQLite file or postgresql:// URL (default $MIMODB_DB or ./mimodb.sqlite)."
    ),
]
Style = Literal["table", "csv", "json"]
RowFormat = Annotated[Style, typer.Option("--format", metavar="FORMAT", help="table, csv or json.")]
Plugins = Annotated[list[str] | None, typer.Option("--plugin", metavar="FILE.py", help="Load your own demodulators.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes (default: all available cores).")]
Dask = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask scheduler.")]
ReportFile = Annotated[str, typer.Option("--output", metavar="FILE", help="The HTML report.")]

app = typer.Typer(context_settings={"help_option_names": ["-h", "--help"]}, pretty_exceptions_enable=False)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        typer.echo(f"mimodb, version {__version__}")
        raise typer.Exit


@app.callback(no_args_is_help=True, epilog="Example: mimodb study quick")
def _program(
    context: typer.Context,
    db: Target = None,
    version: Annotated[
        bool,
        typer.Option("--version", metavar="", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Rank MIMO demodulators by system capacity."""
    context.obj = db


def command(
    panel: str | None, example: str, name: str | None = None, group: typer.Typer = app
) -> Callable[[Command], Command]:
    """Decorator: register `function(db, ...)` as a command. Its `**settings: Unpack[...]` become flags."""
    return lambda function: group.command(name, rich_help_panel=panel, epilog=f"Example: mimodb {example}")(
        with_flags(function)
    )


def with_flags(function: Command) -> Command:
    (_, *named), keys = unpacked(function)
    own = {parameter.name for parameter in named}
    flags = [_flag(key, get_args(hint)[1]) for key, hint in keys.items() if key not in own]
    shared = [_keyword("db", Target)] + ([] if "context" in own else [_keyword("context", typer.Context)])

    def run(*, context: typer.Context, db: str | None, **values: object) -> None:
        """Only the flags that were given are passed on, so that the defaults live in one place."""
        context.obj = db or context.obj
        given = {key: value for key, value in values.items() if key in own or value is not None}
        with _explaining(), _database(context.obj) as database:
            function(database, **given, **({"context": context} if "context" in own else {}))

    parameters = [*named, *flags, *shared]
    run.__name__, run.__doc__ = function.__name__, re.sub(r"(?<=\S)\n(?=\S)", " ", inspect.getdoc(function) or "")
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run


def _keyword(name: str, annotation: object) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _flag(key: str, flag: Flag) -> inspect.Parameter:
    option = typer.Option(
        *filter(None, [f"--{key.replace('_', '-')}", flag.other_spelling]),
        metavar=flag.metavar,
        help=flag.help,
        rich_help_panel=flag.panel,
        autocompletion=COMPLETIONS.get(key),
    )
    kind = (list[str] if flag.repeats else str) if flag.metavar else bool
    return _keyword(key, Annotated[kind | None, option])


def _database(target: str | None) -> "Database":
    from mimodb.api import Database

    return Database(target)


@contextmanager
def _explaining() -> Iterator[None]:
    """Each note is printed once. A mistake exits with 2, and Ctrl-C with 130."""
    said: set[str] = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"Note: {message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", MimodbWarning)
        warnings.showwarning = show
        try:
            yield
        except MimodbError as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            typer.echo("Interrupted. All that was committed is kept, and `mimodb run` goes on from there.", err=True)
            raise typer.Exit(130) from None
