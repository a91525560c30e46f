"""The method that draws one figure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Unpack

from mimodb.api.base import coherence_of, is_iterative, warn
from mimodb.api.labels import legend_entries
from mimodb.api.questions import Questions, snrs_of
from mimodb.errors import MimodbError
from mimodb.files.output import write_file
from mimodb.options.arguments import flag, integer, number, optional, path, several, text
from mimodb.options.flags import File, Names, Number, Numbers, spelt_out
from mimodb.options.sweeps import swept
from mimodb.planning.settings import Filters

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plotting(Questions):
    """The `plot` method of `Database`."""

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
        mcs: Numbers = None,
        **filters: Unpack[Filters],
    ) -> Axes:
        """Draw one figure of the stored results, in the current Matplotlib style.

        Args:
            kind: What to draw. "capacity" is the rate against the SNR, and "gap" the extra SNR over a reference against
                the rate. "ser", "uncoded", "ber", "bler" and "outage" are error rates against the SNR. "cost" is the
                required SNR against the time per vector. "sweep" is the required
                SNR, or the rate, against one setting, and "training" is a sweep of the number of pilots. "exit" is an
                EXIT chart. "throughput" is the data rate in Mbit/s against the SNR, with the best MCS and number of
                layers. "losses" has a stacked bar for each receiver of the stored calls of `losses`.
            ax: The Matplotlib axes to draw on. The default is new pyplot axes.
            output: The path of a .pdf, .svg or .png file with the width of a paper's column, or of a .csv or .mat file
                for the numbers. No pyplot figure is opened then.
            labels: Legend entries by demodulator, as in {"kbest:k=16": "K-best"} or "kbest:k=16=K-best".
            reference: The demodulator or bound from which "gap" is measured. The default is "bicm-bound", "map" or the
                best curve. A whole receiver is named as in "mmse, ls estimator".
            rate: The target rate of a sweep or of "cost", or the rates of outage curves or of losses, in bits per
                channel use.
            snr: The stored SNR at which a sweep shows the rate, or the SNRs of EXIT curves, in dB.
            epsilon: An outage probability, such as 0.01, which selects quasi-static fading. The default is ergodic
                (fast) fading.
            iterative: Whether the demodulators get feedback from a decoder. It excludes `epsilon`.
            against: The setting on the horizontal axis of a sweep, such as "rx" or "rice:k", if several vary. If the
                curves of a sweep differ in their numbers of DMRS symbols, its rates are net of the DMRS.
            coherence: The number T of channel uses for which a channel estimate holds, pilots included. N pilots leave
                the share 1 − N/T of the rate. "training" requires it.
            ebn0: Whether to show Eb/N0 instead of the SNR.
            code: The codes whose "ber" or "bler" is drawn. The default is all of them.
            prior: The model of the prior LLRs in an EXIT chart, "gaussian" or "erasure".
            mcs: The MCS indices to draw. The default is all of them or, for "losses", the targets of the latest call.
            **filters: The keywords below select the stored results. The default is all of them. Each but `study` and
                `request` takes one value or several.

        Returns:
            The Matplotlib axes.

        Example:
            Draw the capacity of the 2x3 links with 4-QAM, and save their gaps to max-log for a paper::

                ax = db.plot("capacity", tx=2, rx=3, modulation="4qam", labels={"mmse": "Linear MMSE"})
                db.plot("gap", output="gap.pdf", reference="maxlog", tx=2, rx=3, modulation="4qam")
        """
        from matplotlib.axes import Axes

        from mimodb.analysis.results.remarks import remarks
        from mimodb.options.notation import tidy
        from mimodb.report import plots
        from mimodb.report.content.data import ReportData
        from mimodb.report.render import export, figures

        if not (ax is None or isinstance(ax, Axes)):
            raise MimodbError(f"ax must be one Matplotlib Axes, got {type(ax).__name__}")
        file = optional(path, "output", output)
        epsilon = optional(number, "epsilon", epsilon)
        if file and (suffix := file.suffix.lower()[1:]) not in export.CHART_FORMATS:
            raise MimodbError(
                f"the name of a plot's file ends in one of .{', .'.join(export.CHART_FORMATS)}, got {file}"
            )
        options = plots.PlotOptions(
            *(swept(number, "rate", rate), snrs_of(snr), several(text, "code", code), epsilon),
            *(optional(text, "reference", reference), optional(text, "against", against), coherence_of(coherence)),
            *(prior and tidy(text("prior", prior)), is_iterative(iterative, epsilon), flag("ebn0", ebn0)),
            swept(integer, "mcs", mcs),
        )
        report_data = ReportData(self._dataset(filters))
        chart = plots.chart_of(tidy(text("kind", kind)), report_data, options)
        curve_names = {
            name for line in chart.lines for name in (line.label, report_data.names.description_in(line.label))
        }
        chart = report_data.names.with_titles(legend_entries(labels, curve_names)).chart(chart)
        for remark in remarks(report_data.dataset, *report_data.dataset.tables_read):
            warn(remark)
        if file:
            figure = figures.column_figure(chart)
            write_file(file, export.chart_file(chart, suffix, figure))
            if ax is None:
                return figure.axes[0]
        return figures.draw_in_callers_style(chart, ax)
