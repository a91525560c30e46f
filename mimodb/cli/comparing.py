"""The command that takes a rate and a precision."""

import sys
from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from mimodb.cli.output import progress_display
from mimodb.cli.program import COMPUTING, Dask, Plugins, RowFormat, Workers, command
from mimodb.cli.questions import Epsilon, show_ranking
from mimodb.settings import Rivals

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.api import Database

_MOST_NAMED = 3


@command(COMPUTING, "compare --modulation 16qam --demod ep,kbest --rate 12")
def compare(
    db: "Database",
    rate: Annotated[list[str] | None, typer.Option(metavar="BPCU", help="Target rates.")] = None,
    precision: Annotated[float, typer.Option(metavar="DB", help="Half the width of each 95% interval.")] = 0.05,
    epsilon: Epsilon = None,
    time_limit: Annotated[
        str | None, typer.Option(metavar="TIME", help="Give the answer so far after 30s, 10m or 2h.")
    ] = None,
    workers: Workers = None,
    dask: Dask = None,
    plugin: Plugins = None,
    style: RowFormat = "table",
    **rivals: Unpack[Rivals],
) -> None:
    """Find which demodulator reaches a rate at the lowest SNR.

    It chooses the SNRs and samples, and computes only what the database lacks. The link defaults to 4x4 Gray 4-QAM
    on Rayleigh fading with perfect CSI.
    """
    from mimodb.analysis.comparison import UNFINISHED

    with progress_display() as progress:
        ranking = db.compare(
            rate,
            precision=precision,
            epsilon=epsilon,
            time_limit=time_limit,
            workers=workers,
            dask=dask,
            plugin=plugin,
            progress=progress,
            interim=_show_interim,
            **rivals,
        )
    show_ranking(ranking, style)
    if any(UNFINISHED in note for note in ranking.note.dropna()):
        raise typer.Exit(1)


def _show_interim(ranking: "pd.DataFrame") -> None:
    known = ranking.dropna(subset="snr_db")
    if known.empty:
        return
    state = f"{len(known)} of {len(ranking)} SNRs, to ± {known.stderr_db.max():.2f} dB or better"
    if len(ranking) <= _MOST_NAMED and ranking.demodulator.is_unique:
        state = ", ".join(f"{row.demodulator} {row.snr_db:.2f} ± {row.stderr_db:.2f} dB" for row in known.itertuples())
    print(f"So far: {state}", file=sys.stderr)  # which the progress bar prints above itself
