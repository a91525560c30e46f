"""5G NR: throughput against SNR with the best MCS, number of layers and number of DMRS symbols.

The SNR of each MCS is predicted from stored capacities. A setting is what link adaptation cannot choose, such as the
receive antennas, the channel and the decoder.
"""

import shlex
from collections.abc import Iterator

import pandas as pd

from mimodb.analysis.nr.mcs_table import UNCHECKED
from mimodb.analysis.nr.throughput import SETTING_COLUMNS, best_schemes
from mimodb.analysis.rankings.overhead import NET_OF_DMRS, dmrs_counts_differ, slot_share
from mimodb.analysis.results.curves import RowKey, receiver_name
from mimodb.chain.identity import digest_of
from mimodb.chain.link import LATER_COLUMNS, Link, defaults_of
from mimodb.chain.precoding import NONE
from mimodb.chain.stage import Role
from mimodb.chain.titles import conditions
from mimodb.options.limits import DEFAULT_BLER
from mimodb.options.notation import without_plugin_marks
from mimodb.options.plurals import counted
from mimodb.options.sweeps import as_ranges
from mimodb.report.content.commands import as_flags
from mimodb.report.content.data import MAX_LINKS, ReportData, even_chunks, legend_order
from mimodb.report.content.items import SNR, Axis, Chart, Line, ReportItem, Sentence, Sources, sentence
from mimodb.report.content.tables import format_number, table_of
from mimodb.report.topics.ergodic import receiver_heading

_SHOWN_COLUMNS = {
    "snr_db": "from_snr_db",
    "stderr_db": "stderr_db",
    "tx": "tx",
    "layers": "layers",
    "precoder": "precoder",
    "dmrs": "dmrs",
}
_SHOWN_COLUMNS |= {"mcs": "MCS", "code_rate": "code_rate", "throughput": "throughput_bpcu"}


def throughput(report_data: ReportData) -> Iterator[ReportItem]:
    """Yield the charts of throughput against the SNR and the table of best MCSs, for each setting with predictions."""
    predictions = report_data.predictions
    for _, details in list(predictions.groupby([*SETTING_COLUMNS, predictions.dmrs > 0]))[:MAX_LINKS]:
        rows = details.assign(receiver=list(map(receiver_name, details.to_dict("records"))))
        if is_net := dmrs_counts_differ(rows.dmrs):
            rows = rows.assign(rate=rows.rate * rows.dmrs.map(slot_share))
        first = rows.iloc[0]
        keys = set(map(RowKey.of, rows.to_dict("records")))
        curves = [curve for curve in report_data.dataset.ergodic if curve.row_key in keys]
        styles = {curve.name: report_data.styles[curve.spec] for curve in curves}
        link = curves[0].spec.link.without_receiver
        labels = sorted(styles, key=legend_order)
        best = {label: best_schemes(rows[rows.receiver == label]) for label in labels}
        curve_sources = Sources.of(curves)
        sources = Sources(curve_sources.links, curve_sources.point_ids, [_command(rows, link)])
        allocation = "" if link.prbs else f", {counted(first.prbs, 'PRB')}"
        counts = " or ".join(map(str, sorted(set(rows.dmrs))))
        dmrs = f"{counted(counts, 'DMRS symbol')}, " if link.dmrs else ""
        net_note = f" {NET_OF_DMRS}" if is_net else ""
        group = f"{counted(link.rx, 'receive antenna')}, {dmrs}{conditions(link)}{allocation}, {first.fading} fading"
        layers = " or ".join(map(str, sorted(set(rows.layers))))
        caption = (
            f"Predicted for BLER {DEFAULT_BLER:g} after {counted(first.iterations, 'iteration')} of {first.decoder}, "
            f"from the {counted(rows.mcs.nunique(), 'calibrated MCS')} of table {first.mcs_table} on "
            f"{counted(layers, 'layer')}.{net_note}"
        )
        if unchecked := int(rows.note.str.contains(UNCHECKED, na=False).sum()):
            caption += f" {unchecked} of the SNRs are {UNCHECKED}, and can be too low; `mimodb mcs` checks them."
        for chunk in even_chunks(labels):
            lines = [
                Line(label, styles[label], best[label].snr_db, best[label].throughput, form="stairs") for label in chunk
            ]
            chart = Chart(SNR, Axis("throughput", f"Throughput{' net of DMRS' * is_net} (bpcu)"), lines)
            yield ReportItem(group, "Throughput", caption, chart, sources)
        columns = {"receiver": receiver_heading(curves)} | _SHOWN_COLUMNS
        table = (
            pd.concat(best.values())
            .sort_values(["throughput", "snr_db"])[list(columns)]
            .rename(columns=columns)
            .drop(columns=["dmrs"] * (not is_net) + ["tx", "precoder"] * bool((rows.precoder == NONE).all()))
        )
        caption = (
            f"Each row gives a {columns['receiver']}'s best choice from the listed SNR upwards. The download has every "
            f"MCS, for use in a system simulator.{net_note}"
        )
        caption += " The download's rates count only the resource elements that carry data." * is_net
        is_best = table.from_snr_db.round(2) == table.groupby("throughput_bpcu").from_snr_db.transform("min").round(2)
        shown = table_of(table, ("from_snr_db", is_best))
        download = details.drop(columns="predicted_db")
        yield ReportItem(group, "MCS table", caption, shown, sources, download, _finding(report_data, rows))


def _finding(report_data: ReportData, rows: pd.DataFrame) -> Sentence | None:
    """Compare the two best receivers in a sentence, or return None if fewer than two can be compared.

    The comparison is for the largest number of layers, where receivers differ the most, and with those layers for the
    fewest DMRS symbols.
    """
    layers = rows.layers.max()
    dmrs = rows.dmrs[rows.layers == layers].min()
    snrs = rows[(rows.layers == layers) & (rows.dmrs == dmrs)].pivot_table("snr_db", "mcs", "receiver", "min").dropna()
    if snrs.empty or snrs.shape[1] < 2:
        return None
    best, second = snrs.mean().nsmallest(2).index
    gaps = snrs[second] - snrs[best]
    slot = f" with {counted(dmrs, 'DMRS symbol')}" if dmrs else ""
    text = (
        f"Over {len(gaps)} MCSs of 5G NR on {counted(layers, 'layer')}{slot}, {{}} needs on average "
        f"{format_number(gaps.mean())} dB less than {{}}: from {format_number(gaps.min())} to "
        f"{format_number(gaps.max())} dB."
    )
    return sentence(text, report_data.names.cell(best), report_data.names.cell(second))


def _command(rows: pd.DataFrame, link: Link) -> str:
    """Return the `mimodb mcs` command that computes these predictions."""
    first = rows.iloc[0]
    values: dict[str, object] = {"tx": as_ranges(rows.tx), "rx": link.rx, "channel": link.channel}
    shared = defaults_of(Role.ENVIRONMENT)
    values |= {name: value for name, value in link.flag_values.items() if name in shared}
    links = list(map(Link.of, rows.to_dict("records")))
    for name in defaults_of(Role.TRANSMITTER, Role.RECEIVER):
        if name in LATER_COLUMNS and not all(link.has_default(name) for link in links):
            values[name] = [without_plugin_marks(str(value)) for value in rows[name].unique()]
    if any(map(digest_of, rows.estimator.unique())):
        values["plugin"] = "FILE.py"
    values |= {"mcs": as_ranges(rows.mcs), "mcs_table": first.mcs_table}
    values |= {key: first[key] for key in ("prbs", "fading", "decoder", "iterations")}
    values |= {"demod": list(rows.demodulator.unique())}
    return f"mimodb {shlex.join(['mcs', *as_flags(values)])}"
