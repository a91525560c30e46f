"""What the LLRs look like, and whether they mean what they say."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mimodb.analysis.results.curves import Series
from mimodb.analysis.results.llrs import histogram_of
from mimodb.chain.titles import link_title
from mimodb.measure.correction import correction_cells
from mimodb.measure.histogram import Histogram
from mimodb.report.content.data import ReportData, panels
from mimodb.report.content.items import Axis, Chart, Line, ReportItem, Sources, Style
from mimodb.report.content.styles import DOTTED, GREY

_LINKS, _HISTOGRAM_BARS = 3, 60
_LLR = Axis("llr", "Reported LLR")


def llr_views(material: ReportData) -> Iterator[ReportItem]:
    """For the best-studied links and those with users' own demodulators; each curve near half of R0."""
    for number, (link, members) in enumerate(material.links.items()):
        if number >= _LINKS and not any(each.spec.is_own for each in members):
            continue
        for family, panel in panels(members):
            soft = [_nearest_half_rate(each) for each in panel if each.spec.output == "soft"]
            if not soft:
                continue
            histograms = [histogram_of(material.dataset.store, each.point_ids) for each in soft]
            group, suffix, sources = link_title(link), f": {family}" if family else "", Sources.of(soft)
            caption = "LLRs of the sent ones, with those of the sent zeros mirrored, at the SNR nearest to half of R0."
            yield ReportItem(group, f"LLR histograms{suffix}", caption, _densities(material, soft, histograms), sources)
            caption = (
                "The true log-odds of the first bit, given its LLR. A curve flatter than the diagonal is overconfident."
            )
            yield ReportItem(group, f"Calibration{suffix}", caption, _calibration(material, soft, histograms), sources)


def _nearest_half_rate(series: Series) -> Series:
    i = int(np.abs(np.array(series.values) - series.spec.link.bits_per_vector / 2).argmin())
    label = f"{series.label}, {series.snrs[i]:g} dB"
    return replace(series, label=label, snrs=series.snrs[i : i + 1], point_ids=series.point_ids[i : i + 1])


def _densities(material: ReportData, series: Sequence[Series], histograms: Sequence[Histogram]) -> Chart:
    sizes = [np.abs(each.edges).max(axis=0) for each in histograms]
    reach = [
        np.quantile(size, 0.99, weights=each.counts.sum(axis=(0, 1)), method="inverted_cdf")
        for size, each in zip(sizes, histograms, strict=True)
    ]
    top = float(np.clip(1.2 * np.median(reach), 1e-30, 1e30))
    bars, lines = np.linspace(-top / 2, top, _HISTOGRAM_BARS + 1), []
    for each, histogram in zip(series, histograms, strict=True):
        zeros, ones = histogram.counts.sum(axis=0)
        below = _share_below(histogram, ones, bars) + zeros.sum() - _share_below(histogram, zeros, -bars)
        density = np.diff(below) / (histogram.counts.sum() * np.diff(bars))
        lines.append(Line(each.label, material.styles[each.spec], (bars[1:] + bars[:-1]) / 2, density, form="steps"))
    return Chart(_LLR, Axis("density", "Probability density"), lines)


def _share_below(histogram: Histogram, counts: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    low, high = histogram.edges
    return np.clip((thresholds[:, None] - low) / np.maximum(high - low, 1e-45), 0, 1) @ counts


def _calibration(material: ReportData, series: Sequence[Series], histograms: Sequence[Histogram]) -> Chart:
    lines, reach = [], 1.0
    for each, histogram in zip(series, histograms, strict=True):
        cells = correction_cells(histogram)[0]
        finite = np.abs(cells.llr) < 1e29
        lines.append(Line(each.label, material.styles[each.spec], cells.llr[finite], cells.corrected[finite]))
        reach = max(reach, np.abs(cells.corrected).max())
    diagonal = Line("calibrated", Style(GREY, dashes=DOTTED), [-reach, reach], [-reach, reach])
    return Chart(_LLR, Axis("true_llr", "True log-odds"), [*lines, diagonal])
