"""5G NR: throughput against SNR with the best MCS and number of layers."""

import shlex
from collections.abc import Iterator

import pandas as pd

from mimodb.analysis.nr.mcs_table import UNCHECKED
from mimodb.analysis.nr.throughput import SETTING, USUAL_BLER, best_schemes
from mimodb.analysis.results.curves import RowKey
from mimodb.chain.link import Link, defaults_of
from mimodb.chain.stage import Role
from mimodb.chain.titles import conditions
from mimodb.options.sweeps import as_ranges
from mimodb.report.content.commands import as_flags
from mimodb.report.content.data import MAX_LINKS, ReportData, legend_order, pieces
from mimodb.report.content.items import SNR, Axis, Chart, Line, ReportItem, Sentence, Sources, sentence
from mimodb.report.content.tables import figure, table_of

_SHOWN = {"demodulator": "demodulator", "snr_db": "from_snr_db", "stderr_db": "stderr_db", "tx": "layers"}
_SHOWN |= {"mcs": "MCS", "code_rate": "code_rate", "throughput": "throughput_bpcu"}


def throughput(material: ReportData) -> Iterator[ReportItem]:
    for _, rows in list(material.predictions.groupby(SETTING))[:MAX_LINKS]:
        first, keys = rows.iloc[0], set(map(RowKey.of, rows.to_dict("records")))
        used = [series for series in material.dataset.ergodic if series.row_key in keys]
        styles, link = {each.label: material.styles[each.spec] for each in used}, used[0].spec.link
        labels = sorted(styles, key=legend_order)
        best = {label: best_schemes(rows[rows.demodulator == label]) for label in labels}
        points = Sources.of(used)
        sources = Sources(points.links, points.point_ids, [_command(rows, link)])
        allocation = "" if link.prbs else f", {first.prbs} PRBs"
        group = f"{link.rx} receive antennas, {conditions(link)}{allocation}, {first.fading} fading"
        layers = " or ".join(map(str, sorted(set(rows.tx))))
        caption = (
            f"Predicted for BLER {USUAL_BLER:g} after {first.iterations} iterations of {first.decoder}, from the "
            f"{rows.mcs.nunique()} calibrated MCSs of table {first.mcs_table} on {layers} layers."
        )
        if unchecked := int(rows.note.str.contains(UNCHECKED, na=False).sum()):
            caption += f" {unchecked} of the SNRs are {UNCHECKED}, and can be too low; `mimodb mcs` checks them."
        for part in pieces(labels):
            lines = [Line(e, styles[e], best[e].snr_db, best[e].throughput, form="stairs") for e in part]
            chart = Chart(SNR, Axis("throughput", "Throughput (bpcu)"), lines)
            yield ReportItem(group, "Throughput", caption, chart, sources)
        table = pd.concat(best.values()).sort_values(["throughput", "snr_db"])[list(_SHOWN)].rename(columns=_SHOWN)
        caption = "Each row is its demodulator's best from its SNR on. The data has every MCS, for a system simulator."
        is_best = table.from_snr_db.round(2) == table.groupby("throughput_bpcu").from_snr_db.transform("min").round(2)
        shown, details = table_of(table, ("from_snr_db", is_best)), rows.drop(columns="predicted_db")
        yield ReportItem(group, "MCS table", caption, shown, sources, details, _finding(material, rows))


def _finding(material: ReportData, rows: pd.DataFrame) -> Sentence | None:
    """On the most layers, where demodulators differ the most."""
    layers = rows.tx.max()
    snrs = rows[rows.tx == layers].pivot_table("snr_db", "mcs", "demodulator").dropna()
    if snrs.empty or snrs.shape[1] < 2:
        return None
    best, second = snrs.mean().nsmallest(2).index
    gaps = snrs[second] - snrs[best]
    text = (
        f"Over {len(gaps)} MCSs of 5G NR on {layers} layers, {{}} needs on average {figure(gaps.mean())} dB less "
        f"than {{}}: from {figure(gaps.min())} to {figure(gaps.max())} dB."
    )
    return sentence(text, material.names.cell(best), material.names.cell(second))


def _command(rows: pd.DataFrame, link: Link) -> str:
    first = rows.iloc[0]
    values: dict[str, object] = {"tx": as_ranges(rows.tx)}
    values |= {name: getattr(link, name) for name in defaults_of(Role.ENVIRONMENT, Role.RECEIVER)}
    values |= {"mcs": as_ranges(rows.mcs), "mcs_table": first.mcs_table}
    values |= {key: first[key] for key in ("prbs", "fading", "decoder", "iterations")}
    values |= {"demod": list(rows.demodulator.unique())}
    return f"mimodb {shlex.join(['mcs', *as_flags(values)])}"
