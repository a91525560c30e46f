"""The commands that take a target and a precision."""

import sys
import textwrap
from functools import partial
from typing import TYPE_CHECKING, Annotated, Unpack

import typer

from mimodb.chain.titles import array_title, link_title, with_receiver
from mimodb.cli.output import Record, progress_display, records, show_frame, show_groups, take_link
from mimodb.cli.program import COMPUTING, Dask, Plugins, RowFormat, Workers, command
from mimodb.cli.questions import Epsilon, Iterative, Labels, RankingFormat, check_labels, show_ranking
from mimodb.cli.tables import terminal_width
from mimodb.options.limits import (
    DEFAULT_BLER,
    MAX_BLER,
    MAX_PRECISION,
    MAX_THROUGHPUT,
    MIN_BLER,
    MIN_PRECISION,
    MIN_THROUGHPUT,
)
from mimodb.options.plurals import counted
from mimodb.planning.settings import ComparisonSettings, LossSettings, McsSettings

if TYPE_CHECKING:
    import pandas as pd

    from mimodb.api import Database

_PRECISIONS = f"from {MIN_PRECISION} to {MAX_PRECISION:g} dB"
_MOST_NAMED = 3  # An interim line names the demodulators only if there are at most this many.
_MCS_COLUMNS = "demodulator", "snr_db", "stderr_db", "gap_db", "gap_stderr_db", "method", "predicted_db", "note"
_LOSS_COLUMNS = "stage", "snr_db", "stderr_db", "loss_db", "loss_stderr_db", "note"
Bler = Annotated[
    float | None,
    typer.Option(
        metavar="P",
        help=f"The target block error rate (BLER) of the transport blocks, from {MIN_BLER} to {MAX_BLER} (default "
        f"{DEFAULT_BLER}).",
    ),
]
TimeLimit = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="Stop after this time, such as 30s, 10m or 2h, and print the answer so far (default: no limit).",
    ),
]


@command(COMPUTING, "compare --modulation 16qam --demod ep,kbest --rate 12")
def compare(
    db: "Database",
    rate: Annotated[
        list[str] | None,
        typer.Option(
            metavar="BPCU",
            help="The target rates in bits per channel use (required). Each must be below the uncoded rate, tx · bits "
            "per symbol.",
        ),
    ] = None,
    precision: Annotated[
        float,
        typer.Option(
            metavar="DB",
            help=f"Half the width of each SNR's 95% confidence interval, {_PRECISIONS}. Halving it takes four times as "
            "many samples.",
        ),
    ] = 0.05,
    epsilon: Epsilon = None,
    iterative: Iterative = False,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    dask: Dask = None,
    plugin: Plugins = None,
    style: RankingFormat = "table",
    labels: Labels = None,
    **settings: Unpack[ComparisonSettings],
) -> None:
    """Find which demodulator reaches a rate at the lowest SNR.

    For each demodulator, this finds the SNR at which its system capacity equals the rate, and prints a ranking. It
    chooses the SNRs and the numbers of samples itself, and simulates only what the database does not hold yet.

    --demod and --rate are required. The default link is 4x4 with Gray-labelled 4-QAM, fast Rayleigh fading and perfect
    channel knowledge.
    """
    check_labels(labels, style)
    with progress_display() as progress:
        ranking = db.compare(
            rate,
            precision=precision,
            epsilon=epsilon,
            iterative=iterative,
            time_limit=time_limit,
            workers=workers,
            dask=dask,
            plugin=plugin,
            progress=progress,
            interim=_show_interim,
            **settings,
        )
    show_ranking(ranking, style, labels)
    _fail_if_unfinished(ranking)


@command(COMPUTING, "mcs --tx 2 --rx 4 --demod mmse,maxlog --mcs 4,14")
def mcs(
    db: "Database",
    mcs: Annotated[
        list[str] | None, typer.Option(metavar="N", help="The MCS indices (default: the whole MCS table).")
    ] = None,
    bler: Bler = None,
    throughput: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help=f"A target for the share of the peak throughput, from {MIN_THROUGHPUT} to {MAX_THROUGHPUT}, in place "
            "of --bler. 3GPP states its requirements at 0.7, with --harq 4.",
        ),
    ] = None,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify", metavar="", help="Find every SNR by simulating coded frames, instead of predicting it."
        ),
    ] = False,
    precision: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            help=f"Half the width of the 95% confidence interval of each SNR's sampling error, {_PRECISIONS} (default "
            "0.1, or 0.2 for block fading).",
        ),
    ] = None,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    dask: Dask = None,
    plugin: Plugins = None,
    style: RowFormat = "table",
    **settings: Unpack[McsSettings],
) -> None:
    """Find the SNR that each demodulator needs for each MCS of 5G NR.

    For each modulation and coding scheme (MCS), this finds the SNR at which the block error rate equals --bler. It
    measures once how much capacity each code needs, and predicts the SNR from the demodulator's capacity. It checks the
    predictions by decoding a few frames. Where a check fails, it finds the SNR by simulation instead. With --harq or
    --no-correction, it simulates every SNR.

    It simulates only what the database does not hold yet. --demod is required. A transport block has 1 to 4 layers,
    which --tx or --layers sets.
    """
    with progress_display() as progress:
        table = db.mcs(
            mcs,
            bler=bler,
            throughput=throughput,
            verify=verify,
            precision=precision,
            time_limit=time_limit,
            workers=workers,
            dask=dask,
            plugin=plugin,
            progress=progress,
            **settings,
        )
    if style == "table":
        shows_both = verify or not table.snr_db.equals(table.predicted_db)
        hidden = [] if shows_both else ["predicted_db"]
        hidden += [] if table.gap_stderr_db.any() else ["gap_db", "gap_stderr_db"]  # Nothing is being compared.
        show_groups(records(table.drop(columns=hidden)), partial(_mcs_title, throughput is not None))
    else:
        show_frame(table, style)
    _fail_if_unfinished(table)


def _mcs_title(counts_transmissions: bool, row: Record) -> str:
    """Return the title of the table that an MCS row belongs in, and reduce the row to that table's columns."""
    from mimodb.analysis.nr.case import Target, decoding_title

    link = take_link(row)
    values = row.copy()
    row.clear()
    row |= {"mcs": values["mcs"], "qam": int(link.modulation.removesuffix("qam"))}
    row |= {"code_rate": values["code_rate"], "bpcu": values["rate"]}
    row |= {key: values[key] for key in _MCS_COLUMNS if key in values}
    row["demodulator"] = with_receiver(row["demodulator"], link)
    target = Target.of_throughput(values["throughput"]) if counts_transmissions else Target(values["bler"])
    allocation = "" if link.prbs else f", {counted(values['prbs'], 'PRB')}"
    return (
        f"{array_title(link)}{allocation}, {values['fading']} fading: table {values['mcs_table']} "
        f"at {target}, {decoding_title(values)}"
    )


@command(COMPUTING, "losses --tx 2 --modulation 16qam --demod mmse --llr-bits 4 --rate 5")
def losses(
    db: "Database",
    rate: Annotated[
        list[str] | None,
        typer.Option(metavar="BPCU", help="The target rates in bits per channel use. Give either --rate or --mcs."),
    ] = None,
    mcs: Annotated[
        list[str] | None,
        typer.Option(metavar="N", help="The MCS indices, which set the rate and add the real code as the last step."),
    ] = None,
    epsilon: Epsilon = None,
    bler: Bler = None,
    precision: Annotated[
        float | None,
        typer.Option(
            metavar="DB",
            help=f"Half the width of each SNR's 95% confidence interval, {_PRECISIONS} (default 0.05, or 0.2 for "
            "quasi-static or block fading).",
        ),
    ] = None,
    time_limit: TimeLimit = None,
    workers: Workers = None,
    dask: Dask = None,
    plugin: Plugins = None,
    style: RowFormat = "table",
    **settings: Unpack[LossSettings],
) -> None:
    """Split the SNR that a receiver needs into the losses of its stages.

    The steps start at Gaussian capacity. They add the constellation, bit interleaving, the demodulator, the handling of
    interference, channel estimation, the word length of the LLRs and, with --mcs, the real code. A stage that is ideal
    on the link has no step. The losses depend on this order.

    It simulates only what the database does not hold yet. --demod is required. `mimodb plot losses` draws the result.
    """
    from mimodb.analysis.losses import ORDER_NOTE, target_title

    with progress_display() as progress:
        table = db.losses(
            rate,
            mcs=mcs,
            epsilon=epsilon,
            bler=bler,
            precision=precision,
            time_limit=time_limit,
            workers=workers,
            dask=dask,
            plugin=plugin,
            progress=progress,
            **settings,
        )

    def title(row: Record) -> str:
        link = take_link(row)
        words = f"{with_receiver(row['demodulator'], link)} on {link_title(link.without_receiver)}, {target_title(row)}"
        for key in row.keys() - _LOSS_COLUMNS:
            del row[key]
        return words

    if style == "table":
        show_groups(records(table), title)
    else:
        show_frame(table, style)
    typer.echo(textwrap.fill(ORDER_NOTE, terminal_width()), err=style != "table")
    _fail_if_unfinished(table)


def _fail_if_unfinished(table: "pd.DataFrame") -> None:
    """Exit with the code 1 if some of the work for the table failed, was cancelled or needs another worker."""
    if table.attrs["unfinished"]:
        raise typer.Exit(1)


def _show_interim(ranking: "pd.DataFrame") -> None:
    """Print one line on stderr that sums up the ranking so far."""
    with_snr = ranking.dropna(subset="snr_db")
    if with_snr.empty:
        return
    state = f"{len(with_snr)} of {len(ranking)} SNRs, with standard errors of up to {with_snr.stderr_db.max():.2f} dB"
    if len(ranking) <= _MOST_NAMED and ranking.demodulator.is_unique:
        state = ", ".join(
            f"{row.demodulator} {row.snr_db:.2f} ± {row.stderr_db:.2f} dB" for row in with_snr.itertuples()
        )
    print(f"So far: {state}", file=sys.stderr)  # The progress bar prints such lines above itself.
