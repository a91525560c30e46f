"""One row for each point, from the runs that cover it. Seeds are independent, so they add up."""

import pandas as pd

from mimodb.analysis.results.paired_errors import Run
from mimodb.spec.curves import numbers

SERIES = ["link_id", "label"]
BER_CURVE = [*SERIES, "code", "iterations", "correction", "fading", "decoder", "outer_iterations"]
_POINT = [*SERIES, "snr_db"]
_AIMED_VECTORS, _UNAIMED_VECTORS = 1024, 64  # what an adaptive run is worth at a target, in vectors a channel


def pooled_capacity(table: pd.DataFrame) -> pd.DataFrame:
    if not table.duplicated(_POINT).any():
        return table
    from mimodb.measure.intervals import bias

    keys = [table[key] for key in _POINT]
    weight = table.samples / table.samples.groupby(keys).transform("sum")

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(keys).transform("sum")

    # What a run's error allows for bias is the same in every run, so it does not average out.
    common = bias(table.bits_per_vector.where(table.output != "bound", 0), table.samples).clip(upper=table.stderr)
    return table.assign(
        capacity=total(weight * table.capacity),
        stderr=(total(weight**2 * (table.stderr**2 - common**2)) + total(weight * common) ** 2) ** 0.5,
        note=table.note.groupby(keys).transform("first"),
    ).drop_duplicates(_POINT)


def pooled_uncoded_ber(points: pd.DataFrame) -> pd.DataFrame:
    """Return `snr_db`, `ber`, `ci_low` and `ci_high` for the capacity points of one curve, with their seeds pooled.

    The bits of a vector tend to fail together, so Clopper and Pearson's interval is taken for the bits divided by the
    design effect (Korn and Graubard, 1998). A histogram does not say which errors shared a vector. The design effect
    of the bits' information stands in, which is exact for hard decisions on equal layers. On 28 links,
    demodulators and SNRs, up to 16x64, that gave 0.95 to 1.11 of the counted errors' standard error. Without any
    error, nothing is known of it, and a whole vector counts as one trial.
    """
    from mimodb.measure.intervals import proportion_interval

    width = points.bits_per_vector.iloc[0]
    terms = points[["uncoded_ber", "vector_variance", "bit_variance"]].mul(points.samples, axis=0)
    sums = terms.assign(samples=points.samples).groupby(points.snr_db).sum()
    ber, effect = sums.uncoded_ber / sums.samples, sums.vector_variance / (width * sums.bit_variance)
    trials = sums.samples * width / effect.where((ber > 0) & (sums.bit_variance > 0), width).clip(lower=1)
    low, high = zip(*map(proportion_interval, ber * trials, ber * trials, trials), strict=True)
    return pd.DataFrame({"ber": ber, "ci_low": low, "ci_high": high}).reset_index()


def pooled_exit(table: pd.DataFrame) -> pd.DataFrame:
    """Of rows for each level of prior information."""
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
    """The parts of the points that have several, by the id that each goes by."""
    found = {}
    for _, rows in table[table.duplicated(_POINT, keep=False)].groupby(_POINT):
        weights = rows[budget] / rows[budget].sum()
        found[int(rows.point_id.iloc[0])] = list(map(Run, rows.point_id, rows.seed, weights))
    return found


def answering_runs(table: pd.DataFrame, aim: str, target: float) -> pd.DataFrame:
    """Runs with one seed see the same channels, so one of them answers; how it was made decides, not what it found.

    `aim` is the column of the rates or the epsilons that adaptive runs were aimed at.
    """
    adaptive = [_AIMED_VECTORS if target in numbers(aims) else _UNAIMED_VECTORS for aims in table[aim]]
    ranked = table.assign(resolution=table.channel_samples.where(table.channel_samples > 0, adaptive)).sort_values(
        ["blocks", "resolution", "point_id"], ascending=[False, False, True]
    )
    return ranked.drop_duplicates([*_POINT, "seed"]).sort_values([*_POINT, "seed"])


def pooled_outage(runs: pd.DataFrame) -> pd.DataFrame:
    from mimodb.measure.outage import Distribution

    groups = runs.groupby(_POINT, sort=False)
    return runs.drop_duplicates(_POINT).assign(
        samples=groups.blocks.max().to_numpy(),
        blocks=groups.blocks.sum().to_numpy(),
        note=groups.note.first().to_numpy(),
        distribution=[Distribution.pooled(list(parts)) for _, parts in groups.distribution],
    )


def pooled_ber(table: pd.DataFrame) -> pd.DataFrame:
    from mimodb.measure.intervals import error_rates

    point = [*BER_CURVE, "snr_db"]
    if not table.duplicated(point).any():
        return table
    groups = table.groupby(point)
    sums = {key: groups[key].transform("sum") for key in ("frames", "frame_errors", "bit_errors", "squared_errors")}
    pooled = table.assign(**sums, worst_frame=groups.worst_frame.transform("max")).drop_duplicates(point)
    message_bits = (pooled.code_length * pooled.code_rate).round().astype(int)
    counts = pooled[[*sums, "worst_frame"]].to_dict("records")
    rates = [error_rates(bits, **each) for bits, each in zip(message_bits, counts, strict=True)]
    return pooled.assign(**pd.DataFrame(rates, pooled.index))
