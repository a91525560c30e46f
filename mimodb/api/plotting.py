"""`db.plot`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Unpack

from mimodb.api.base import coherence_of, is_iterative, warn
from mimodb.api.questions import Questions, snrs_of
from mimodb.errors import MimodbError
from mimodb.files.output import write_file
from mimodb.options.arguments import flag, number, optional, path, several, text
from mimodb.options.flags import File, Names, Number, Numbers, spelt_out
from mimodb.options.sweeps import swept
from mimodb.planning.settings import Filters

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plotting(Questions):
    @spelt_out
    def plot(
        self,
        kind: str,
        ax: Axes | None = None,
        *,
        output: File | None = None,
        labels: Mapping[str, str] | Names = None,
        reference: str | None = None,
        rate: Numbers = None,
        snr: Numbers = None,
        epsilon: Number | None = None,
        iterative: bool = False,
        against: str | None = None,
        coherence: Number | None = None,
        ebn0: bool = False,
        code: Names = None,
        prior: str | None = None,
        **filters: Unpack[Filters],
    ) -> Axes:
        """Draw one figure on `ax`, or on new pyplot axes, in the Matplotlib style in force. Returns the axes.

        Args:
            kind: "capacity", "gap", "uncoded", "sweep", "training", "outage", "ber", "bler" or "exit".
            output: a .pdf, .svg or .png file of a paper's column width, or .csv or .mat for the numbers.
                No pyplot figure is opened then.
            labels: legend entries by demodulator, such as {"kbest:k=16": "K-best"}.
            reference: the demodulator or bound that gaps are measured from.
            rate, snr: at which a sweep, an outage curve or an EXIT chart is taken.
            epsilon, iterative: as for `rank`.
            against: the setting of a sweep, if several vary.
            coherence: the channel uses for which a channel estimate holds. Rates are then net of the pilots.
            ebn0: Eb/N0 in place of the SNR.
            code, prior: only these codes' error rates; the priors of an EXIT chart.
        """
        from matplotlib.axes import Axes

        from mimodb.analysis.results.remarks import remarks
        from mimodb.options.notation import tidy
        from mimodb.report import plots
        from mimodb.report.content.data import ReportData
        from mimodb.report.render import export, figures

        if not (ax is None or isinstance(ax, Axes)):
            raise MimodbError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}")
        file, epsilon = optional(path, "output", output), optional(number, "epsilon", epsilon)
        if file and (suffix := file.suffix.lower()[1:]) not in export.CHART_FORMATS:
            raise MimodbError(f"a plot's file ends in one of .{', .'.join(export.CHART_FORMATS)}, got {file}")
        options = plots.PlotOptions(
            *(swept(number, "rate", rate), snrs_of(snr), several(text, "code", code), epsilon),
            *(optional(text, "reference", reference), optional(text, "against", against), coherence_of(coherence)),
            *(prior and tidy(text("prior", prior)), is_iterative(iterative, epsilon), flag("ebn0", ebn0)),
        )
        material = ReportData(self._dataset(filters))
        chart = plots.chart_of(tidy(text("kind", kind)), material, options)
        known = {each for line in chart.lines for each in (line.label, material.names.subject(line.label))}
        chart = material.names.choosing(_chosen(labels, known)).chart(chart)
        for remark in remarks(material.dataset, *material.dataset.tables_read):
            warn(remark)
        if file:
            figure = figures.column_figure(chart)
            write_file(file, export.chart_file(chart, suffix, figure))
            if ax is None:
                return figure.axes[0]
        return figures.callers_figure(chart, ax)


def _chosen(labels: object, known: set[str]) -> dict[str, str]:
    """From a mapping, or from texts such as "kbest:k=16=K-best, K = 16", which may have = on either side."""
    readings: Iterable[list[tuple[str, str]]]
    if isinstance(labels, Mapping):
        readings = ([(text("a key of labels", key), text("a label", value))] for key, value in labels.items())
    else:
        items = several(text, "labels", labels)
        readings = ([(item[:i], item[i + 1 :]) for i, each in enumerate(item) if each == "="] for item in items)
    chosen: dict[str, str] = {}
    for pairs in readings:
        if not pairs:
            raise MimodbError("write a label as NAME=TEXT, such as kbest:k=16=K-best")
        if fitting := {name: value for key, value in pairs if (name := _stored_name(key, known))}:
            chosen |= fitting
        else:
            warn(f"no curve is named {pairs[0][0]!r}, so that label is not used; there are {'; '.join(sorted(known))}")
    return chosen


def _stored_name(key: str, known: set[str]) -> str | None:
    from mimodb.demod.registry import parse

    with suppress(MimodbError):
        key = key if key in known else str(parse(key))
    return key if key in known else None
