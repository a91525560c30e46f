"""What must hold on any link. Each check draws one case, computes it in a new database, and yields its verdicts."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from audit_draw import RandomLink, large_link, pick, random_code, random_link, random_mcs
from scipy.stats import chi2, fisher_exact

import mimodb
from mimodb.analysis.results.pooling import pooled_uncoded_ber
from mimodb.phy.channel import complex_normal
from mimodb.simulation.frames import interleaver

# An hour has some ten thousand comparisons, so a single one fails only beyond what chance does once in a million.
_MOST_ERRORS, _CHANCE = 5.0, 1e-6
_MOST_WIDTH = 5.0  # a stated error over the spread between seeds
_SEARCH_SECONDS = 150
_SEEDS = 16
_PLUGIN = Path(__file__).parent.parent / "examples" / "numpy_mmse.py"
_NOTES = {"reads low": "reads low", "uneven bits": "uneven bits", "opposite sign": "opposite sign"}
_NOTES |= {"off centre": "not centred", "unsigned": "read as unsigned"}


@dataclass(frozen=True)
class Verdict:
    """One comparison. Besides holding on its own, it may count toward a share that must hold over the whole audit."""

    claim: str
    holds: bool
    detail: str
    is_covered: bool | None = None  # by its 95% interval
    is_false_alarm: bool | None = None
    difference: float | None = None  # between two figures that should be equal


@dataclass
class Case:
    """What a check works with. It sets the `title`, which says what it drew."""

    db: mimodb.Database
    rng: np.random.Generator
    title: str = ""

    def compute(self, link: RandomLink, view: str, **settings: Any) -> pd.DataFrame:
        """Simulate these settings on the link, and return all rows of a view."""
        self.title = self.title or f"{link.title}; {settings}"
        self.db.enqueue(**link.settings, **settings)
        if self.db.run(1).failed:
            raise RuntimeError(self.db.status("failures").error[0])
        return self.db.sql(f"SELECT * FROM {view}_results ORDER BY snr_db")

    def seed(self) -> int:
        return int(self.rng.integers(2**31))


def _at_most(claim: str, value: float, limit: float, stderr: float, where: object) -> Verdict:
    detail = f"{value:.5g} against {limit:.5g} ± {stderr:.2g} at {where}"
    return Verdict(claim, bool(value <= limit + _MOST_ERRORS * stderr + 1e-6), detail)


def _equal(claim: str, value: float, other: float, stderr: float, where: object) -> Verdict:
    errors = abs(value - other) / (stderr + 1e-6)
    detail = f"{value:.5g} against {other:.5g} ± {stderr:.2g} at {where}"
    return Verdict(claim, bool(errors <= _MOST_ERRORS), detail, bool(errors <= 1.96), difference=abs(value - other))


def _in_order(table: pd.DataFrame, what: str) -> Iterator[Verdict]:
    """Hold rows with a `capacity` and a `stderr` against `map` and the bounds at the same SNR."""
    for snr_db, rows in table.groupby("snr_db"):
        rates = rows.set_index("demodulator")
        limits = dict.fromkeys(rates.index[~rates.index.str.endswith("bound")], "map")
        for name, limit in (limits | {"map": "cm-bound", "cm-bound": "gaussian-bound"}).items():
            if {name, limit} <= set(rates.index):
                stderr, claim = np.hypot(*rates.stderr[[name, limit]]), f"{what}: nothing beats map, nor map its bounds"
                yield _at_most(claim, *rates.capacity[[name, limit]], stderr, f"{snr_db} dB, {name} and {limit}")
        if {"map", "bicm-bound"} <= set(rates.index):
            both = rates.loc[["map", "bicm-bound"]]
            yield _equal(f"{what}: map equals the BICM bound", *both.capacity, np.hypot(*both.stderr), f"{snr_db} dB")


def _with_references(link: RandomLink, names: list[str]) -> list[str]:
    references = ["map", "bicm-bound", "cm-bound", "gaussian-bound"] if link.is_ideal else []
    return list(dict.fromkeys([*names, *filter(link.can_afford, references)]))


def capacities(case: Case) -> Iterator[Verdict]:
    link = random_link(case.rng)
    names = _with_references(link, link.demodulators(case.rng, 3))
    table = case.compute(link, "capacity", demod=names, snr=link.snrs(case.rng, 5), samples=10_000, seed=case.seed())
    yield from _in_order(table, "capacity")
    for row in table.dropna(subset="gmi").itertuples():
        yield _at_most(
            "the GMI is at most the capacity", row.gmi, row.capacity, row.stderr, (row.demodulator, row.snr_db)
        )


def outages(case: Case) -> Iterator[Verdict]:
    link = random_link(case.rng, most_tx=4, least_channels=100)
    names = _with_references(link, link.demodulators(case.rng, 2))
    settings = {"kind": "outage", "epsilon": 0.1, "blocks": 250, "seed": case.seed()}
    table = case.compute(link, "epsilon", demod=names, snr=link.snrs(case.rng, 2), **settings)
    yield from _in_order(table.assign(stderr=(table.ci_high - table.ci_low) / 3.92), "ε-capacity")


def exit_area(case: Case) -> Iterator[Verdict]:
    while not ((link := random_link(case.rng, most_tx=4)).is_ideal and link.setup.bits <= 8):
        pass
    settings = {"snr": link.snrs(case.rng, 2), "samples": 1, "seed": case.seed()}
    areas = case.compute(link, "exit", kind="exit", prior="erasure", demod="map", **settings).drop_duplicates("snr_db")
    bounds = case.compute(link, "capacity", demod="cm-bound", **settings).query("demodulator == 'cm-bound'")
    for area, bound in zip(areas.itertuples(), bounds.itertuples(), strict=True):
        stderr = np.hypot(area.rate_stderr, bound.stderr)
        yield _equal("map's EXIT area equals the CM bound", area.rate, bound.capacity, stderr, f"{area.snr_db} dB")


def copies(case: Case) -> Iterator[Verdict]:
    """A NumPy copy of `mmse`, and a plug-in that scales the LLRs of any built-in demodulator."""
    link = random_link(case.rng)
    (name,), gain = link.demodulators(case.rng, 1, "soft"), pick(case.rng, 1.0, 1.0, 2.0**-10, 2.0**10)

    def scaled(y, h, noise_var, constellation):
        return gain * mimodb.demodulate(name, y, h, noise_var, constellation.points * np.sqrt(h.shape[2]))

    mimodb.demodulator(version=f"{case.seed()}")(scaled)
    originals = {"scaled": name} | ({"numpy-mmse": "mmse"} if link.setup.constellation.bits_per_symbol <= 6 else {})
    settings = {"demod": list({*originals, *originals.values()}), "samples": pick(case.rng, 1, 20_000)}
    settings |= {"seed": case.seed(), "plugin": _PLUGIN}
    case.title = f"{link.title}; {name} times {gain}; {settings}"
    for snr_db in link.snrs(case.rng, 3):
        with warnings.catch_warnings(record=True, action="always") as caught:
            rows = case.compute(link, "capacity", snr=snr_db, **settings)
        rows = rows[rows.snr_db == snr_db].set_index("demodulator")
        for copy, original in originals.items():
            stderr = rows.stderr[original] / 2  # they differ only in their bins
            where = f"{snr_db} dB, {copy}"
            yield _equal("a copy has the original's capacity", *rows.capacity[[copy, original]], stderr, where)
            yield from _false_alarms([text for each in caught if (text := str(each.message)).startswith(copy)], where)


def imports(case: Case) -> Iterator[Verdict]:
    """Dumps of exact LLRs on Rayleigh fading, of any length, as floats or as signed integers."""
    tx, modulation = pick(case.rng, (1, "bpsk"), (1, "4qam"), (1, "64qam"), (2, "16qam"), (4, "4qam"))
    constellation = mimodb.constellation(modulation).per_layer(tx)
    for number in range(6):
        count, snr_db = int(10 ** case.rng.uniform(2, 4.7)), round(case.rng.uniform(-25, 40), 1)
        bits = case.rng.integers(0, 2, (count, tx * constellation.bits_per_symbol), np.uint8)
        h, noise_var = complex_normal(case.rng, (count, tx, tx)), 10 ** (-snr_db / 10)
        y = np.matvec(h, constellation.modulate(bits)) + np.sqrt(noise_var) * complex_normal(case.rng, (count, tx))
        llrs, step = mimodb.demodulate("map", y, h, noise_var, modulation), pick(case.rng, 0, 0, 1 / 8, 1)
        llrs = (llrs / step).round().clip(-127, 127) if step else llrs
        case.title = f"{count} vectors of {tx}x{tx} {modulation} at {snr_db} dB in steps of {step}"
        with warnings.catch_warnings(record=True, action="always") as caught:
            case.db.import_llrs(
                name=f"dump{number}", llrs=llrs, bits=bits, tx=tx, rx=tx, modulation=modulation, snr=snr_db
            )
        yield from _false_alarms([str(each.message) for each in caught], case.title)


def _false_alarms(messages: list[str], where: str) -> Iterator[Verdict]:
    for name, words in _NOTES.items():
        is_noted = any(words in message for message in messages)
        yield Verdict(f'right LLRs get no note "{name}"', True, where, is_false_alarm=is_noted)


def _no_more_losses(claim: str, row: Any, other: Any) -> Verdict:
    counts = [[each.frame_errors, each.frames - each.frame_errors] for each in (row, other)]
    detail = f"{counts[0][0]} lost at {row.snr_db} dB against {counts[1][0]} at {other.snr_db} dB, of {row.frames}"
    return Verdict(claim, bool(fisher_exact(counts, "greater").pvalue > 100 * _CHANCE), detail)


def decoding(case: Case) -> Iterator[Verdict]:
    """Both claims compare the same frames, so Fisher's test for independent ones errs far less often than it says."""
    rng = case.rng
    if rng.random() < 0.5:
        code, modulation = random_mcs(rng)
        link = random_link(rng, modulation, most_tx=4)
        code |= {} if "prbs=" in link.title else {"prbs": pick(rng, 1, 2, 4)}
    else:
        link, code = random_link(rng, most_tx=8), {"code": random_code(rng)}
    (name,) = link.demodulators(rng, 1)
    settings = code | {
        "fading": link.fading(rng),
        "decoder": pick(rng, *["sum-product"] * 3, "min-sum"),
    }
    if name in ("map", "maxlog", "mmse-pic", "ep"):
        settings["outer_iterations"] = pick(rng, 1, 1, 2)
    later_rng = rng.spawn(1)[0]
    if later_rng.random() < 0.2:
        settings["decoder"] = "offset-min-sum"
    if later_rng.random() < 0.3 and settings.get("outer_iterations", 1) == 1 and "ldpc" not in code.get("code", ""):
        settings["harq"] = pick(later_rng, 2, 4)
    snrs = sorted({*link.snrs(rng, 5), round(rng.uniform(25, 60)), 100})
    settings |= {
        "kind": "ber",
        "demod": name,
        "frames": 64,
        "frame_errors": 1000,
        "iterations": 20,
        "seed": case.seed(),
    }
    table = case.compute(link, "ber", snr=snrs, no_correction=[False, True], **settings)
    rates = case.db.sql("SELECT snr_db, capacity FROM capacity_results").set_index("snr_db").capacity
    corrected, raw = (list(table[table.correction == is_corrected].itertuples()) for is_corrected in (True, False))
    for row, other in zip(corrected, raw, strict=True):
        yield _no_more_losses("corrected LLRs decode no worse", row, other)
    for lower, higher in pairwise(corrected):
        if rates[higher.snr_db] >= rates[lower.snr_db]:  # a demodulator that ignores interference can get worse
            yield _no_more_losses("the FER does not rise with the SNR", higher, lower)


def _has_ended(rows: pd.DataFrame) -> Verdict:
    return Verdict("every search ends", not rows.note.str.contains("time limit", na=False).any(), str(list(rows.note)))


def predictions(case: Case) -> Iterator[Verdict]:
    """What `mcs` answers, against a simulation with another seed."""
    code, modulation = random_mcs(case.rng)
    link = random_link(case.rng, modulation, most_tx=4, least_channels=1000)
    fading = link.fading(case.rng)
    settings = code | {"fading": fading, "demod": link.demodulators(case.rng, 1), "bler": pick(case.rng, 0.1, 0.1, 0.3)}
    settings |= {} if "prbs=" in link.title else {"prbs": pick(case.rng, 1, 2, 4)}
    settings |= {"precision": 0.2 if fading == "fast" else 0.6, "time_limit": _SEARCH_SECONDS}
    case.title = f"{link.title}; {settings}"
    settings |= {key: value for key, value in link.settings.items() if key != "modulation"}
    answers = pd.concat([case.db.mcs(seed=case.seed(), verify=verify, **settings) for verify in (False, True)])
    yield _has_ended(answers)
    if answers.snr_db.notna().all():
        stderr = np.hypot(*answers.stderr_db)
        yield _equal(f"mcs agrees with decoding under {fading} fading", *answers.snr_db, stderr, answers.method.iloc[0])


def comparisons(case: Case) -> Iterator[Verdict]:
    """What `compare` answers for any share of a demodulator's top rate, against points with another seed."""
    link = random_link(case.rng, most_tx=8)
    (name,), share = link.demodulators(case.rng, 1), pick(case.rng, 0.02, 0.3, 0.6, 0.9, 0.98, 0.99, 0.995)
    reference = {"demod": name, "seed": case.seed(), "samples": 8 * min(25_000, 200_000 // link.setup.bits)}
    rate = round(share * case.compute(link, "capacity", snr=100, **reference).capacity[0], 4)
    settings = {"precision": pick(case.rng, 1, 3) if share > 0.9 else pick(case.rng, 0.1, 0.3, 3), "seed": case.seed()}
    case.title = f"{link.title}; {name} at {rate} bpcu; {settings}"
    if rate <= 0:
        return
    answer = case.db.compare(rate, demod=name, time_limit=_SEARCH_SECONDS, **link.settings, **settings)
    yield _has_ended(answer)
    snr_db, stderr = answer.snr_db[0], answer.stderr_db[0]
    if np.isnan(snr_db):
        return
    ends = np.clip(snr_db + np.array([-_MOST_ERRORS, -1.96, 1.96, _MOST_ERRORS]) * stderr, -50, 100).round(4)
    table = case.compute(link, "capacity", snr=sorted(set(ends)), **reference)
    rows = table[table.seed == reference["seed"]].set_index("snr_db").loc[ends]
    # How far each end's capacity lies on the wrong side of the rate, in standard errors of the reference.
    wrong = (rows.capacity.to_numpy() - rate) * [1, 1, -1, -1] / rows.stderr.to_numpy()
    detail = f"{snr_db:.2f} ± {stderr:.2f} dB, with the capacities {rows.capacity.round(4).tolist()} at {ends.tolist()}"
    yield Verdict(
        "compare's interval holds the rate", bool(wrong[[0, 3]].max() < 3), detail, bool(wrong[1:3].max() < 1)
    )


def _matches_spread(what: str, values: Any, stderrs: Any, may_be_wide: bool) -> Iterator[Verdict]:
    values, stderrs = np.array(values, float), np.array(stderrs, float)
    if np.isnan(values).any():
        return
    stated, spread = np.sqrt(np.mean(stderrs**2)), values.std(ddof=1)
    detail = f"{values.mean():.5g} is stated ± {stated:.2g} and spreads by {spread:.2g}"
    is_enough = chi2.sf((len(values) - 1) * (spread / (stated + 1e-9)) ** 2, len(values) - 1) > _CHANCE
    is_covered = (
        abs(values[0] - values[1:].mean()) <= 1.96 * stderrs[0] * np.sqrt(len(values) / (len(values) - 1)) + 1e-9
    )
    yield Verdict(f"{what}: the stated error is no less than the spread", bool(is_enough), detail, bool(is_covered))
    if not may_be_wide:
        yield Verdict(f"{what}: the stated error is not far wider", bool(stated < _MOST_WIDTH * spread), detail)


def ergodic_spread(case: Case) -> Iterator[Verdict]:
    """A channel file may have wide errors: they count its channels as random, though every seed meets them all."""
    link = random_link(case.rng)
    names, snr_db = link.demodulators(case.rng, 2), round(link.snrs(case.rng, 3)[1] % 40)
    seeds = [case.seed() for _ in range(_SEEDS)]
    table = case.compute(link, "capacity", demod=names, snr=range(snr_db - 4, snr_db + 5, 2), samples=1, seed=seeds)
    rows = table[(table.demodulator == names[0]) & (table.snr_db == snr_db)]
    few_errors = (rows.uncoded_ber * rows.samples).mean() < 10
    is_rough = few_errors or link.stored_channels > 0 or rows.capacity.mean() < 10 * rows.stderr.mean()
    yield from _matches_spread("capacity", rows.capacity, rows.stderr, is_rough)
    points = rows.merge(case.db.sql("SELECT point_id, bit_variance, vector_variance FROM capacity_estimates"))
    points = points.assign(bits_per_vector=link.setup.bits)
    bers = pd.concat(pooled_uncoded_ber(point) for _, point in points.groupby("seed"))
    yield from _matches_spread("uncoded BER", bers.ber, (bers.ci_high - bers.ci_low) / 3.92, is_rough)
    if 0 < (rate := rows.capacity.mean()) < link.setup.bits:
        rankings = [case.db.rank(rate, seed=seed).set_index("demodulator").loc[names] for seed in seeds]
        snrs, stderrs = (np.array([ranking[key] for ranking in rankings]) for key in ("snr_db", "stderr_db"))
        yield from _matches_spread("required SNR", snrs[:, 0], stderrs[:, 0], True)
        if len(names) == 2:
            stderrs = [ranking.gap_stderr_db.max() for ranking in rankings]
            yield from _matches_spread("gap", snrs[:, 0] - snrs[:, 1], stderrs, True)


def outage_spread(case: Case) -> Iterator[Verdict]:
    """The interval may be wide if R_H hardly varies or is nearly 0 or R0, since it allows for the estimator's bias."""
    link = random_link(case.rng, most_tx=4, least_channels=100)
    names = ["map"] if link.can_afford("map") and case.rng.random() < 0.3 else link.demodulators(case.rng, 1)
    settings = {"kind": "outage", "epsilon": 0.1, "blocks": 250, "seed": [case.seed() for _ in range(_SEEDS)]}
    rows = case.compute(link, "epsilon", demod=names, snr=round(link.snrs(case.rng, 3)[1] % 30), **settings)
    margin = 0.005 if names == ["map"] and link.is_ideal else 0.05
    is_rough = link.stored_channels > 0 or link.settings["channel"] == "awgn"
    is_rough |= not margin < rows.capacity.mean() / link.setup.bits < 1 - margin
    yield from _matches_spread("ε-capacity", rows.capacity, (rows.ci_high - rows.ci_low) / 3.92, is_rough)


def coded_spread(case: Case) -> Iterator[Verdict]:
    """The FER on the waterfall, which a first run finds. Under block fading, a file's intervals may be wide.

    A point's interval is that of its seed's interleaver, and short codes differ from one to another. So all seeds get
    the same one here.
    """
    link = random_link(case.rng, most_tx=4)
    fading = link.fading(case.rng)
    settings = {"kind": "ber", "demod": link.demodulators(case.rng, 1), "fading": fading, "no_correction": True}
    settings |= {"code": f"nr:k={case.rng.integers(100, 500)},n=600", "iterations": 10, "frame_errors": 10_000}
    with patch("mimodb.simulation.frames.interleaver", lambda seed, *lengths: interleaver(0, *lengths)):
        rough = case.compute(link, "ber", snr="-15:1.5:45", frames=1, seed=0, **settings)
        snr_db = rough.snr_db[(rough.fer - 0.4).abs().idxmin()]
        rows = case.compute(link, "ber", snr=snr_db, frames=1000, seed=[case.seed() for _ in range(_SEEDS)], **settings)
    rows = rows[rows.seed != 0]
    is_rough = not 0.02 < rows.fer.mean() < 0.98 or (link.stored_channels > 0 and fading == "block")
    yield from _matches_spread("FER", rows.fer, (rows.fer_ci_high - rows.fer_ci_low) / 3.92, is_rough)
    yield from _matches_spread("BER", rows.ber, (rows.ber_ci_high - rows.ber_ci_low) / 3.92, is_rough)


def uncoded_spread(case: Case) -> Iterator[Verdict]:
    """Counted errors over seeds, and against the BER of the kind capacity. Every second link is a large one."""
    if case.rng.random() < 0.5:
        link, name = (
            large_link(case.rng),
            pick(case.rng, "mmse", "mmse-cg", "amp", "oamp:iterations=4", "ep:iterations=3"),
        )
    else:
        (name,) = (link := random_link(case.rng)).demodulators(case.rng, 1)
    settings = {"demod": name, "snr": round(link.snrs(case.rng, 3)[1] % 40), "samples": 1}
    settings |= {"seed": [case.seed() for _ in range(_SEEDS)]}
    rows = case.compute(link, "uncoded", kind="uncoded", **settings)
    is_rough = rows.symbol_errors.mean() < 100 or "dmrs" in link.settings
    for rate in ("ser", "ber"):
        stderrs = (rows[f"{rate}_ci_high"] - rows[f"{rate}_ci_low"]) / 3.92
        yield from _matches_spread(f"counted {rate.upper()}", rows[rate], stderrs, is_rough)
    rates = case.compute(link, "capacity", **settings)
    stderr = np.sqrt(2 * np.mean(stderrs**2) / _SEEDS)
    yield _equal("both kinds give the same uncoded BER", rows.ber.mean(), rates.uncoded_ber.mean(), stderr, name)
    yield from _matches_spread("capacity", rates.capacity, rates.stderr, True)


def throughputs(case: Case) -> Iterator[Verdict]:
    """What `mcs` answers for a throughput with HARQ, against frames of other seeds at that SNR."""
    code, modulation = random_mcs(case.rng)
    link = random_link(case.rng, modulation, most_tx=4, least_channels=1000)
    share = pick(case.rng, 0.3, 0.7, 0.7, 0.9)
    settings = code | {"fading": link.fading(case.rng), "demod": link.demodulators(case.rng, 1), "no_correction": True}
    settings |= {"harq": pick(case.rng, 2, 4, 4)} | ({} if "prbs=" in link.title else {"prbs": pick(case.rng, 1, 2)})
    case.title = f"{link.title}; {settings} at {share}"
    options = {key: value for key, value in link.settings.items() if key != "modulation"}
    answer = case.db.mcs(throughput=share, precision=0.6, seed=0, time_limit=_SEARCH_SECONDS, **options, **settings)
    yield _has_ended(answer)
    snr_db, stderr = answer.snr_db[0], answer.stderr_db[0]
    if np.isnan(snr_db):
        return
    ends = np.clip(snr_db + np.array([-_MOST_ERRORS, -1.96, 1.96, _MOST_ERRORS]) * stderr, -50, 100).round(4)
    settings |= {
        "kind": "ber",
        "frames": 256,
        "frame_errors": 10_000,
        "seed": [case.seed() for _ in range(_SEEDS // 2)],
    }
    rows = case.compute(link, "ber", snr=sorted(set(ends)), **settings).query("seed != 0")
    by_end = rows.groupby("snr_db").throughput
    wrong = ((by_end.mean()[ends] - share) * [1, 1, -1, -1] / (by_end.sem()[ends] + 1e-3)).to_numpy()
    detail = f"{snr_db:.2f} ± {stderr:.2f} dB, with the throughputs {by_end.mean().round(3).tolist()}"
    yield Verdict(
        "the interval of mcs holds the throughput", bool(wrong[[0, 3]].max() < 5), detail, bool(wrong[1:3].max() < 1)
    )
    near = rows[rows.snr_db == ends[1]]
    yield from _matches_spread(
        "throughput", near.throughput, (near.throughput_ci_high - near.throughput_ci_low) / 3.92, True
    )


def losses(case: Case) -> Iterator[Verdict]:
    """No step gains, and the stated errors of the steps match their spread between seeds."""
    link = random_link(case.rng, most_tx=4)
    while link.setup.bits > 8:
        link = random_link(case.rng, most_tx=4)
    settings = {
        "demod": link.demodulators(case.rng, 1),
        "rate": pick(case.rng, 0.2, 0.5) * link.setup.bits,
        "precision": 1,
    }
    case.title = f"{link.title}; {settings}"
    seeds = [case.seed() for _ in range(_SEEDS // 4)]
    table = pd.concat(
        case.db.losses(seed=seed, time_limit=_SEARCH_SECONDS, **link.settings, **settings) for seed in seeds
    )
    yield _has_ended(table)
    for stage, rows in table.dropna(subset="loss_db").groupby("stage"):
        # An estimated channel or covariance can suit a suboptimal demodulator better than the true one.
        if stage in ("constellation", "bit interleaving", "demodulator", "word length"):
            yield _at_most("no step gains", 0.0, rows.loss_db.iloc[0], rows.loss_stderr_db.iloc[0], stage)
        if len(rows) == len(seeds) and rows.loss_stderr_db.any():
            yield from _matches_spread("loss", rows.loss_db, rows.loss_stderr_db, True)


CHECKS: dict[str, Callable[[Case], Iterator[Verdict]]] = {
    check.__name__: check
    for check in (
        *(capacities, outages, exit_area, copies, imports, decoding, predictions, comparisons),
        *(ergodic_spread, outage_spread, coded_spread, uncoded_spread, throughputs, losses),
    )
}
