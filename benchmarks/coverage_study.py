"""How often the 95% intervals hold the exact value, over many seeds, and how wide they are for that.

    python benchmarks/coverage_study.py [capacity] [large] [uncoded] [llrs] [snr] [outage] [compare] [gaps] [slots]

It prints the tables of docs/methods.md, and exits 1 if any interval covers less than 90%.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import closed_forms as exact
import numpy as np
import pandas as pd

import mimodb
from mimodb.phy.slot import wideband_model

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from support import computing_inline

LEAST_COVERAGE = 0.9
_ZF = ("zf", "zf-hard")
Maker = Callable[[np.random.Generator, np.ndarray], np.ndarray]  # LLRs for the signs of the sent bits


@dataclass(frozen=True)
class Row:
    case: str
    intervals: int
    coverage: float
    width: float  # the stated standard error over the true one, as a root mean square

    @classmethod
    def of(cls, case: str, errors: pd.Series, below: pd.Series, above: pd.Series) -> "Row":
        """From the estimates' errors, and how far their intervals reach below and above them."""
        stated = np.sqrt(np.mean(((below + above) / 3.92) ** 2))
        covered = (errors <= below) & (-errors <= above)
        return cls(case, len(errors), float(covered.mean()), float(stated / np.sqrt(np.mean(errors**2))))

    @classmethod
    def of_stderr(cls, case: str, errors: pd.Series, stderr: pd.Series) -> "Row":
        reach = pd.Series(1.96, errors.index)
        return cls.of(case, errors / stderr, reach, reach)


@contextmanager
def _database() -> Iterator[mimodb.Database]:
    quiet = warnings.catch_warnings(action="ignore", category=mimodb.MimodbWarning)
    with quiet, tempfile.TemporaryDirectory() as folder, mimodb.open(Path(folder, "coverage.sqlite")) as db:
        yield db


def capacity(tx: int, rx: int, snrs: Sequence[float], samples: int, seeds: int) -> Iterator[Row]:
    with _database() as db:
        db.enqueue(tx=tx, rx=rx, demod=_ZF, snr=snrs, samples=samples, seed=range(seeds))
        db.run()
        table = db.sql("SELECT * FROM capacity_results")
    for name, rows in table.groupby("demodulator"):
        truth = rows.snr_db.map({snr_db: exact.zf_capacity(tx, rx, snr_db, name == "zf-hard") for snr_db in snrs})
        for snr_db, part in rows.assign(error=rows.capacity - truth).groupby("snr_db"):
            case = f"`{name}` {tx}x{rx}, {snr_db:g} dB, {samples:,} vectors, mean error {part.error.mean():+.4f}"
            yield Row.of_stderr(case, part.error, part.stderr)


def uncoded(tx: int, rx: int, snrs: Sequence[float], seeds: int, errors: int = 200) -> Iterator[Row]:
    """On a square link, one bad channel spoils most symbols of its vector."""
    with _database() as db:
        db.enqueue(kind="uncoded", tx=tx, rx=rx, demod="zf", snr=snrs, errors=errors, seed=range(seeds))
        db.run()
        table = db.sql("SELECT * FROM uncoded_results")
    for snr_db, rows in table.groupby("snr_db"):
        for rate, truth in exact.zf_error_rates(tx, rx, snr_db).items():
            case = f"{tx}x{rx}, {snr_db:g} dB, {errors} errors | {rate} {truth:.1e}"
            yield Row.of(
                case, rows[rate] - truth, rows[rate] - rows[f"{rate}_ci_low"], rows[f"{rate}_ci_high"] - rows[rate]
            )


def _gaussian(rng: np.random.Generator, signs: np.ndarray, mean: float | np.ndarray = 3.0) -> np.ndarray:
    return signs * mean + np.sqrt(2 * mean) * rng.normal(size=len(signs))


def _saturated(share: float) -> Maker:
    return lambda rng, signs: np.where(rng.random(len(signs)) < share, 127 * signs, rng.normal(size=len(signs)))


def _slow_fading(channels: int) -> Maker:
    return lambda rng, signs: _gaussian(rng, signs, 4 * rng.exponential(size=channels).repeat(len(signs) // channels))


DUMPS: dict[str, tuple[Maker, float]] = {
    "half saturated, the rest noise": (_saturated(0.5), 0.5),
    "99% saturated": (_saturated(0.99), 0.99),
    "clipped at ±2": (
        lambda rng, signs: _gaussian(rng, signs).clip(-2, 2),
        exact.quantised_llr_information(3, np.linspace(-2, 2, 2001)),
    ),
    "three values": (
        lambda rng, signs: (_gaussian(rng, signs) / 3).round().clip(-1, 1),
        exact.quantised_llr_information(3, np.array([-1.5, 1.5])),
    ),
    "12-bit offset binary": (
        lambda rng, signs: (16 * _gaussian(rng, signs)).round() + 2048,
        exact.quantised_llr_information(3, (np.arange(-500, 500) + 0.5) / 16),
    ),
    "an offset of 1000": (lambda rng, signs: _gaussian(rng, signs) + 1000, exact.gaussian_llr_information(3)),
    "100 fades of 200 rows": (_slow_fading(100), exact.zf_capacity(1, 1, 10 * np.log10(2)) / 2),
    "20 fades of 1000 rows": (_slow_fading(20), exact.zf_capacity(1, 1, 10 * np.log10(2)) / 2),
}


def dump(name: str, seeds: int, rows: int = 20_000) -> Row:
    """Each seed is imported as an SNR of its own."""
    (make, truth), rng = DUMPS[name], np.random.default_rng(0)
    bits = rng.integers(0, 2, (seeds, rows))
    with _database() as db, tempfile.TemporaryDirectory() as folder:
        llrs, snrs = np.array([make(rng, 2.0 * sent - 1) for sent in bits]), np.arange(seeds).repeat(rows) / 100
        np.savez(file := Path(folder, "dump.npz"), bit=bits.ravel(), llr=llrs.ravel(), snr_db=snrs)
        db.import_llrs(file, "dump", tx=1, rx=1, modulation="bpsk")
        table = db.sql("SELECT * FROM capacity_results")
    return Row.of_stderr(f"imported: {name}", table.capacity - truth, table.stderr)


def required_snr(tx: int, rx: int, step: float, shares: Sequence[float], samples: int, seeds: int) -> Row:
    """Each seed's grid has another offset. A fine one has only the points around each rate."""
    rng, rates, found = np.random.default_rng(0), [2 * tx * share for share in shares], []
    truth = {(name, rate): exact.zf_required_snr(tx, rx, rate, name != "zf") for name in _ZF for rate in rates}
    with _database() as db:
        for seed in range(seeds):
            offset, reach = rng.uniform(0, step), max(2 * step, 0.5)
            for name in _ZF:
                grid = np.arange(-50 + offset, 60, step)
                near = np.abs(grid[:, None] - [truth[name, rate] for rate in rates]).min(axis=1) < reach
                db.enqueue(tx=tx, rx=rx, demod=name, snr=grid[near], samples=samples, seed=seed)
        db.run()
        for seed in range(seeds):
            found.append(db.rank(rates, seed=seed).dropna(subset="snr_db"))
    table = pd.concat(found, ignore_index=True)
    errors = table.snr_db - [truth[key] for key in zip(table.demodulator, table.rate, strict=True)]
    return Row.of_stderr(f"{tx}x{rx}, steps of {step:g} dB", errors, table.stderr_db)


def outage(name: str, tx: int, rx: int, snr_db: float, blocks: int, seeds: int, samples: int = 0) -> Iterator[Row]:
    """Aimed at ε = 0.1 and 0.01 and at the rate whose outage is 0.1; then asked about the median too."""
    rates = exact.zf_channel_rates(tx, rx, snr_db, name == "zf-hard")
    rate = round(float(np.quantile(rates, 0.1)), 4)
    request = {"kind": "outage", "tx": tx, "rx": rx, "demod": name, "snr": snr_db, "blocks": blocks}
    request |= {"seed": range(seeds), "samples": samples or None}
    with _database() as db:
        db.enqueue(rate=rate, epsilon=[0.1, 0.01], **request)
        db.run()
        db.enqueue(epsilon=0.5, **request)
        outages, capacities = (db.sql(f"SELECT * FROM {view}_results") for view in ("outage", "epsilon"))
    case = f"`{name}` {tx}x{rx}, {snr_db:g} dB, {blocks:,} blocks" + (f" of {samples} vectors" if samples else "")
    parts = [("outage 0.1", outages, outages.outage, np.mean(rates < rate))]
    for epsilon, rows in capacities.groupby("epsilon"):
        parts.append((f"ε = {epsilon:g}", rows, rows.capacity, np.quantile(rates, epsilon)))
    for target, rows, values, truth in parts:
        yield Row.of(f"{case} | {target}", values - truth, values - rows.ci_low, rows.ci_high - values)


def _compared(settings: dict[str, Any], seed: int) -> pd.DataFrame:
    with _database() as db, computing_inline():
        return db.compare(**settings, seed=seed)


def _comparisons(seeds: int, **settings: Any) -> list[pd.DataFrame]:
    """Each on a new database."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(partial(_compared, settings), range(seeds)))


def comparison(
    tx: int, rx: int, rate: float, precision: float, seeds: int, epsilon: float | None = None
) -> Iterator[Row]:
    """A bias from the way in which `compare` stops would show in the mean error."""
    found = _comparisons(seeds, tx=tx, rx=rx, demod=_ZF, rate=rate, precision=precision, epsilon=epsilon)
    soft, hard = (
        exact.zf_outage_snr(tx, rx, rate, epsilon, hard) if epsilon else exact.zf_required_snr(tx, rx, rate, hard)
        for hard in (False, True)
    )
    table = pd.concat(found, ignore_index=True)
    errors, gaps = table.snr_db - table.demodulator.map({"zf": soft, "zf-hard": hard}), table[table["rank"] == 2]
    case = f"{tx}x{rx}, {rate:g} bpcu" + (f", ε = {epsilon:g}" if epsilon else "") + f", ±{precision:g} dB"
    yield Row.of_stderr(f"{case} | snr_db, mean error {errors.mean():+.3f} dB", errors, table.stderr_db)
    yield Row.of_stderr(f"{case} | gap_db", gaps.gap_db - (hard - soft), gaps.gap_stderr_db)


def _gap_row(rankings: Sequence[pd.DataFrame], case: object) -> Row:
    """Where there is no closed form, the mean over the seeds stands for the true gap."""
    gaps = pd.Series([each.sort_values(["demodulator", "estimator"]).snr_db.diff().iloc[1] for each in rankings])
    stderrs = pd.Series([each.gap_stderr_db.max() for each in rankings])
    unpaired = np.mean([np.hypot(*each.stderr_db) for each in rankings]) / gaps.std()
    return Row.of_stderr(f"{case} | unpaired {unpaired:.1f}", gaps - gaps.mean(), stderrs)


def ranked_gap(rate: float, seeds: int, **settings: Any) -> Row:
    with _database() as db:
        db.enqueue(seed=range(seeds), **settings)
        db.run()
        return _gap_row([db.rank(rate, seed=seed, epsilon=settings.get("epsilon")) for seed in range(seeds)], settings)


def compared_gap(seeds: int, **settings: Any) -> Row:
    return _gap_row(_comparisons(seeds, **settings), settings)


def _compare_part() -> Iterator[Row]:
    yield from comparison(4, 4, 4, 0.05, 100)
    yield from comparison(2, 2, 3.8, 0.2, 100)
    yield from comparison(8, 32, 4, 0.05, 100)
    yield from comparison(2, 4, 2, 0.3, 100, epsilon=0.1)
    yield from comparison(4, 16, 4, 0.1, 50, epsilon=0.1)


def _gap_part() -> Iterator[Row]:
    tutorial: dict[str, Any] = {"demod": "mmse,maxlog", "tx": 2, "modulation": "16qam"}
    yield ranked_gap(2, 200, samples=25_000, snr=[-2, -1], **tutorial)
    yield compared_gap(100, rate=2, **tutorial)
    yield compared_gap(100, rate=2, precision=0.02, **tutorial)
    yield ranked_gap(6, 200, demod="map,maxlog", samples=25_000, snr=[6, 7])
    yield ranked_gap(2, 200, demod="mmse-hard,ml", samples=25_000, snr=[0, 1])
    yield ranked_gap(8, 200, demod="mmse,zf", tx=8, rx=32, samples=2000, snr="-6:1:-3")
    yield ranked_gap(2, 150, demod="mmse,zf", tx=2, kind="outage", epsilon=0.1, blocks=2000, snr=[0, 1.5, 3])


def slot_capacity(profile: str, rx: int, snrs: Sequence[float], seeds: int) -> Iterator[Row]:
    """One layer of 4-QAM behind the Wiener filter, from one block, on 4 PRBs with two DMRS symbols at 100 Hz."""
    channel = f"tdl:profile={profile},doppler=100,prbs=4"
    covariance = exact.slot_covariance(*wideband_model(channel).delay_profile, 100, 48)
    with _database() as db:
        db.enqueue(tx=1, rx=rx, channel=channel, dmrs=2, demod="mmse", snr=snrs, samples=1, seed=range(seeds))
        db.run()
        table = db.sql("SELECT * FROM capacity_results")
    for snr_db in snrs:
        rows = table[table.snr_db == snr_db]
        truth = exact.wiener_capacity(exact.wiener_errors(covariance, [2, 11], snr_db), rx, snr_db)
        yield Row.of_stderr(f"`{profile}` 1x{rx}, {snr_db:g} dB", rows.capacity - truth, rows.stderr)


def _slot_part() -> Iterator[Row]:
    yield from slot_capacity("a30", 1, [-5, 10, 25], 100)
    yield from slot_capacity("c300", 8, [-12, -3], 100)
    link = {"tx": 2, "channel": "tdl:profile=a30,doppler=100,prbs=4", "dmrs": 2, "inr": 10, "samples": 1}
    yield ranked_gap(2, 60, demod="mmse", estimator="lmmse,ls", snr=[0, 3, 6], **link)


def _capacity_part() -> Iterator[Row]:
    yield from capacity(1, 1, [-20, 5, 30], 25_000, 300)
    yield from capacity(4, 4, [-10, 10], 100_000, 200)
    yield from capacity(16, 128, [-20, 0], 500, 300)
    yield from capacity(16, 128, [-6, 2, 4], 20_000, 200)


def _large_part() -> Iterator[Row]:
    yield from capacity(32, 64, [-15, 0, 8, 12], 500, 100)
    yield from capacity(32, 64, [-15, 0, 8, 12], 10_000, 40)
    yield from capacity(64, 256, [-20, -4, 4], 250, 100)
    yield from capacity(64, 256, [-20, -4, 4], 10_000, 20)


def _uncoded_part() -> Iterator[Row]:
    yield from uncoded(4, 4, [-10, 35], 200)
    yield from uncoded(16, 16, [-10, 20, 40], 200)
    yield from uncoded(16, 16, [40], 200, errors=20)
    yield from uncoded(32, 64, [-15, 10], 200)


def _snr_part() -> Iterator[Row]:
    shares = (0.01, 0.1, 0.5, 0.9, 0.99)
    for step in (0.05, 0.5, 2, 5, 10):
        yield required_snr(2, 2, step, shares, 25_000, 40)
        yield required_snr(8, 32, step, shares, 4_000, 40)


def _outage_part() -> Iterator[Row]:
    yield from outage("zf", 1, 1, 10, 10_000, 200)
    yield from outage("zf", 4, 4, 10, 4_000, 200)
    yield from outage("zf", 4, 4, 10, 2_000, 100, samples=1024)
    yield from outage("zf-hard", 4, 8, 4, 2_000, 200)
    yield from outage("zf", 2, 8, -15, 1_000, 200)
    yield from outage("zf", 8, 32, 0, 1_000, 100)
    yield from outage("zf", 16, 128, -6, 1_000, 40)
    # With one layer, map has ZF's rates, but another estimator.
    yield from outage("map", 1, 1, 10, 10_000, 200)
    yield from outage("map", 1, 4, 8, 4_000, 200)
    yield from outage("map", 1, 8, -20, 1_000, 200)
    yield from outage("map", 1, 128, -15, 1_000, 100)


PARTS: dict[str, Callable[[], Iterator[Row]]] = {
    "capacity": _capacity_part,
    "large": _large_part,
    "uncoded": _uncoded_part,
    "llrs": lambda: (dump(name, 400) for name in DUMPS),
    "snr": _snr_part,
    "outage": _outage_part,
    "compare": _compare_part,
    "gaps": _gap_part,
    "slots": _slot_part,
}

if __name__ == "__main__":
    least = 1.0
    for part in sys.argv[1:] or PARTS:
        print(f"\n| {part} | Intervals | Covered | Width |")
        for row in PARTS[part]():
            print(f"| {row.case} | {row.intervals} | {row.coverage:.0%} | {row.width:.2f} |", flush=True)
            least = min(least, row.coverage)
    sys.exit(least < LEAST_COVERAGE)
