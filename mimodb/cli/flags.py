"""Flags that several commands share."""

from collections.abc import Callable
from functools import reduce, wraps
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from mimodb.database import Database

Command = Callable[..., None]


def database() -> "Database":
    from mimodb.database import Database

    context = click.get_current_context()
    return context.with_resource(Database(context.obj))


def _together(*options: Any) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda inner, option: option(inner), reversed(options), command)


def many(name: str, metavar: str, text: str, **more: Any) -> Any:
    return click.option(*name.split(), metavar=metavar, help=text, multiple=True, **more)


def switch(name: str, text: str) -> Any:
    return click.option(*name.split(), is_flag=True, default=None, help=text)


def given(command: Command) -> Command:
    """Pass on only the flags that were given, so that the defaults live in one place."""

    @wraps(command)
    def run(**flags: Any) -> None:
        command(**{key: value for key, value in flags.items() if value is not None and value != ()})

    return run


link = _together(
    many("--tx", "N", "Transmit antennas."),
    many("--rx", "N", "Receive antennas."),
    many("--modulation", "NAME", "bpsk, 4qam, 8psk, 16qam, 64qam, 256qam or table:FILE."),
    many("--labeling", "NAME", "gray or set-partitioning."),
    many("--channel", "MODEL", "rayleigh, awgn, kronecker:tx=0.5,rx=0.9, rice:k=3 or file:PATH."),
    many("--pilots", "N", "Estimate the channel and noise from N pilots; 0 is perfect CSI."),
    switch("--known-noise", "With --pilots: estimate only the channel."),
)
channel_file = _together(
    click.option("--channel-layout", metavar="AXES", help="A channel file's axes, such as n,rx,tx or rx,tx,n."),
    click.option("--channel-variable", metavar="NAME", help="The array to use in a .npz or .mat file."),
    switch("--no-normalise --no-normalize", "Keep a channel file's own mean gain."),
)
selection = _together(
    many("--demod", "NAME", "Only these demodulators."),
    click.option("--study", metavar="NAME", help="Only this study."),
)
filters = _together(link, selection, many("--seed", "N", "Only these seeds.", type=int))
plugin = many("--plugin", "FILE.py", "Load your own demodulators.")
workers = click.option("--workers", type=int, metavar="N", help="Local processes. [default: all available cores]")
row_format = click.option(
    "--format", "style", type=click.Choice(["table", "csv", "json"]), default="table", show_default=True
)
