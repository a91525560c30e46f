"""A ranking as one table for a paper, with a row for each receiver and a column for each link and rate."""

from collections import defaultdict
from collections.abc import Mapping

import pandas as pd

from mimodb.analysis.results.curves import receiver_name
from mimodb.chain.link import Link
from mimodb.chain.titles import link_parts
from mimodb.files.spreadsheet import plain_rows
from mimodb.report.content.naming import Names, with_channel_titles
from mimodb.report.content.tables import Cell, Column, Table, format_number


def side_by_side(ranking: pd.DataFrame, titles: Mapping[str, str]) -> Table:
    """Return the required SNRs of a ranking. The best of each column, and any that tie with it, are bold.

    A heading names the parts in which the links differ. The rows are in the order of the first column's ranking.
    `titles` replaces the names of some demodulators.
    """
    cells: dict[tuple[Link, float], dict[str, Cell]] = defaultdict(dict)
    for values in plain_rows(ranking):
        row = dict(zip(map(str, ranking.columns), values, strict=True))
        is_known = row["snr_db"] is not None
        text = format_number(row["snr_db"], row["stderr_db"]) if is_known else row["note"]
        cells[Link.of(row).without_receiver, row["rate"]][receiver_name(row)] = Cell(text or "–", row["rank"] == 1)
    varies = [len(set(parts)) > 1 for parts in zip(*(link_parts(link) for link, _ in cells), strict=True)]
    columns = [Column("Receiver", holds_demodulators=True)]
    for link, rate in cells:
        parts = [with_channel_titles(part) for part, differs in zip(link_parts(link), varies, strict=True) if differs]
        heading = ", ".join(filter(None, [*parts, f"{rate:g}\N{NO-BREAK SPACE}bpcu"]))
        columns.append(Column(heading, "SNR in dB", is_numeric=True))
    receivers = dict.fromkeys(name for column in cells.values() for name in column)
    rows = [[Cell(name), *(column.get(name, Cell("–")) for column in cells.values())] for name in receivers]
    return Names(pd.DataFrame(columns=["demodulator", "family"]), titles).table(Table(columns, rows))
