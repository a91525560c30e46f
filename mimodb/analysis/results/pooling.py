"""Pool the runs of each point into one row.

A point is one demodulator on one link at one SNR, and a run is a stored result for it, with one seed. Runs with
different seeds are independent, so their samples add up.
"""

import pandas as pd

from mimodb.analysis.results.paired_errors import Run
from mimodb.chain.link import Link
from mimodb.spec.curves import parse_numbers

# These lists name the columns that identify a capacity curve, a BER curve and a point.
SERIES = ["link_id", "label"]
BER_CURVE = [*SERIES, "code", "iterations", "correction", "fading", "decoder", "outer_iterations", "harq"]
_POINT = [*SERIES, "snr_db"]
# An adaptive outage run spends more vectors on the channels near the rates or epsilons that it is aimed at. It counts
# as having the first number of vectors per channel at such a target, and the second elsewhere.
_AIMED_VECTORS, _UNAIMED_VECTORS = 1024, 64


def pooled_capacity(table: pd.DataFrame) -> pd.DataFrame:
    """Return one row per point, whose capacity is the mean over its seeds, weighted by their numbers of samples.

    `stderr` and `note` are pooled too. The other columns are those of the point's first run.
    """
    if not table.duplicated(_POINT).any():
        return table
    from mimodb.measure.intervals import bias

    keys = [table[key] for key in _POINT]
    weight = table.samples / table.samples.groupby(keys).transform("sum")

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(keys).transform("sum")

    # A run's standard error includes an allowance for bias. All runs have that bias, so it does not average out.
    common_bias = bias(table.bits_per_vector.where(table.output != "bound", 0), table.samples).clip(upper=table.stderr)
    return table.assign(
        capacity=total(weight * table.capacity),
        stderr=(total(weight**2 * (table.stderr**2 - common_bias**2)) + total(weight * common_bias) ** 2) ** 0.5,
        note=table.note.groupby(keys).transform("first"),
    ).drop_duplicates(_POINT)


def pooled_uncoded_ber(points: pd.DataFrame) -> pd.DataFrame:
    """Return `snr_db`, `ber`, `ci_low` and `ci_high` for the capacity points of one curve, with their seeds pooled.

    The bits of a vector tend to fail together, so the Clopper-Pearson interval is computed for the number of bits
    divided by the design effect, the factor by which that raises the variance (Korn and Graubard, 1998). A histogram
    does not record which errors were in the same vector, so the design effect of the bits' information is used instead.
    That is exact for hard decisions on equally strong layers. In 28 combinations of link (up to 16x64), demodulator and
    SNR, it gave 0.95 to 1.11 times the standard error obtained by counting errors. If no bit was wrong, the design
    effect is unknown, and a whole vector counts as one trial.
    """
    from mimodb.measure.intervals import proportion_interval

    bits_per_vector = points.bits_per_vector.iloc[0]
    if Link.of(
        dict(points.iloc[0])
    ).needs_whole_slots:  # The vectors of a slot fail together too, which only the standard error allows for.
        points = points.assign(vector_variance=points.stderr**2 * points.samples)
    terms = points[["uncoded_ber", "vector_variance", "bit_variance"]].mul(points.samples, axis=0)
    sums = terms.assign(samples=points.samples).groupby(points.snr_db).sum()
    ber = sums.uncoded_ber / sums.samples
    design_effect = sums.vector_variance / (bits_per_vector * sums.bit_variance)
    trials = (
        sums.samples
        * bits_per_vector
        / design_effect.where((ber > 0) & (sums.bit_variance > 0), bits_per_vector).clip(lower=1)
    )
    low, high = zip(*map(proportion_interval, ber * trials, ber * trials, trials), strict=True)
    return pd.DataFrame({"ber": ber, "ci_low": low, "ci_high": high}).reset_index()


def pooled_errors(points: pd.DataFrame) -> pd.DataFrame:
    """Return `snr_db`, the error rates and their intervals for the uncoded points of one curve, with seeds pooled."""
    from mimodb.measure.error_counts import uncoded_rates

    link = Link.of(dict(points.iloc[0]))
    groups = points.groupby("snr_db")
    return pd.DataFrame([{"snr_db": snr_db} | uncoded_rates(link, rows.to_dict("records")) for snr_db, rows in groups])


def pooled_exit(table: pd.DataFrame) -> pd.DataFrame:
    """Pool the seeds of EXIT results, and return one row for each point and level of prior information."""
    level = [*_POINT, "prior", "prior_information"]
    keys = [table[key] for key in level]
    weight = table.samples / table.samples.groupby(keys).transform("sum")
    return (
        table.assign(
            extrinsic_information=(weight * table.extrinsic_information).groupby(keys).transform("sum"),
            stderr=((weight * table.stderr) ** 2).groupby(keys).transform("sum") ** 0.5,
        )
        .drop_duplicates(level)
        .sort_values(level)
    )


def pooled_runs(table: pd.DataFrame, budget: str) -> dict[int, list[Run]]:
    """Return the runs of every point that has several, keyed by the id of its first run.

    The runs' weights are proportional to the column that `budget` names.
    """
    runs = {}
    for _, rows in table[table.duplicated(_POINT, keep=False)].groupby(_POINT):
        weights = rows[budget] / rows[budget].sum()
        runs[int(rows.point_id.iloc[0])] = list(map(Run, rows.point_id, rows.seed, weights))
    return runs


def best_run_per_seed(table: pd.DataFrame, aim: str, target: float) -> pd.DataFrame:
    """Keep one outage run for each point and seed, since runs with the same seed see the same channels.

    The run with the most channels (the column `blocks`) is kept, and among equals the one with the most vectors per
    channel near `target`, which is a rate or an ε. The choice never depends on a run's result. `aim` names the column
    with the rates or the epsilons that adaptive runs were aimed at.
    """
    adaptive = [_AIMED_VECTORS if target in parse_numbers(aims) else _UNAIMED_VECTORS for aims in table[aim]]
    ranked = table.assign(resolution=table.channel_samples.where(table.channel_samples > 0, adaptive)).sort_values(
        ["blocks", "resolution", "point_id"], ascending=[False, False, True]
    )
    return ranked.drop_duplicates([*_POINT, "seed"]).sort_values([*_POINT, "seed"])


def pooled_outage(runs: pd.DataFrame) -> pd.DataFrame:
    """Return one row per outage point, with the rate distributions of its runs pooled.

    `runs` must have one run per seed. In the result, `blocks` is the total number of channels (fading blocks), and
    `samples` is the largest number in one run.
    """
    from mimodb.measure.outage import Distribution

    groups = runs.groupby(_POINT, sort=False)
    return runs.drop_duplicates(_POINT).assign(
        samples=groups.blocks.max().to_numpy(),
        blocks=groups.blocks.sum().to_numpy(),
        note=groups.note.first().to_numpy(),
        distribution=[Distribution.pooled(list(parts)) for _, parts in groups.distribution],
    )


def pooled_ber(table: pd.DataFrame) -> pd.DataFrame:
    """Return one row per BER point, with the counts of its seeds added and its error rates and intervals recomputed."""
    from mimodb.measure.intervals import error_rates
    from mimodb.measure.throughput import HarqCounts

    point = [*BER_CURVE, "snr_db"]
    if not table.duplicated(point).any():
        return table
    groups = table.groupby(point)
    sums = {key: groups[key].transform("sum") for key in ("frames", "frame_errors", "bit_errors", "squared_errors")}
    pooled = table.assign(**sums, worst_frame=groups.worst_frame.transform("max")).drop_duplicates(point)
    message_bits = (pooled.code_length * pooled.code_rate).round().astype(int)
    counts = pooled[[*sums, "worst_frame"]].to_dict("records")
    rates = [error_rates(bits, **point_counts) for bits, point_counts in zip(message_bits, counts, strict=True)]
    pooled = pooled.assign(**{key: groups[key].transform("sum") for key in ("transmissions", "squared_transmissions")})
    throughputs = [HarqCounts(*row).estimates for row in pooled[list(HarqCounts._fields)].to_numpy()]
    return pooled.assign(**pd.DataFrame(rates, pooled.index), **pd.DataFrame(throughputs, pooled.index))
