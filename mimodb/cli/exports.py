"""The commands that write files."""

from pathlib import Path
from typing import Any

import click

from mimodb.cli import flags
from mimodb.cli.flags import database, given, many
from mimodb.files.output import write_file


@click.command()
@click.option("--output", metavar="FILE", help="[default: reports/index.html]")
@flags.filters
@given
def report(**arguments: Any) -> None:
    """Write the HTML report."""
    click.echo(f"Report: {database().report(**arguments)}")


@click.group(invoke_without_command=True, subcommand_metavar="[code|correction|histogram ...]")
@click.option("--output", metavar="FOLDER", help="[default: reports/export]")
@many("--format formats", "FORMAT", "pdf, svg, png, csv, tex or mat. [default: all]")
@flags.filters
@given
def export(**arguments: Any) -> None:
    """Write the report's figures, tables and curves for a paper."""
    if subcommand := click.get_current_context().invoked_subcommand:
        if arguments:
            raise click.UsageError(f"put the flags after `{subcommand}`")
        return
    for path in database().export(**arguments):
        click.echo(path)


@export.command()
@click.argument("description", metavar="CODE")
@click.option("--output", metavar="FILE", required=True)
def code(description: str, output: str) -> None:
    """Write a code as an alist file."""
    click.echo(database().export_code(description, output))


def _point_command(name: str, text: str) -> None:
    @export.command(name, help=text)
    @many("--snr", "DB", "The point's SNR.")
    @flags.filters
    @click.option("--output", metavar="FILE", help="[default: stdout]")
    @given
    def command(output: str | None = None, **point: Any) -> None:
        table = getattr(database(), name)(**point).to_csv(index=False)
        click.echo(write_file(Path(output), table) if output else table.rstrip())


_point_command("correction", "Write one point's LLR correction table as CSV.")
_point_command("histogram", "Write one point's LLR histogram as CSV.")

COMMANDS = [report, export]
