"""Rankings, crossings and recommendations on curves whose answers are known."""

import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from closed_forms import qpsk_rate, zf_capacity, zf_required_snr
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.stats import norm

import mimodb
from mimodb.analysis.rankings.crossings import crossings
from mimodb.analysis.rankings.ranking import rank
from mimodb.analysis.rankings.switching import best_ranges
from mimodb.analysis.results.curves import Series
from mimodb.analysis.results.pooling import pooled_capacity
from mimodb.chain.link import Link
from mimodb.options.sweeps import as_ranges, parse_snrs
from mimodb.spec.curves import Curve

LINK = Link(4, 4, "4qam", 8)


def series(name, function, snrs=range(-10, 21), stderr=0.005, link=LINK, output="soft"):
    snrs = list(map(float, snrs))
    spec = Curve("capacity", link, name, "1.1", 1, "Linear", output)
    return Series(spec, name, snrs, list(map(function, snrs)), [stderr] * len(snrs), [0] * len(snrs), 100_000)


def shannon(snr_db):
    return np.log2(1 + 10 ** (snr_db / 10))


@given(st.floats(0.2, 6), st.sampled_from([1, 2, 5, 10, 30]))
def test_required_snr_is_within_its_uncertainty_on_any_grid(rate, step):
    need = series("a", shannon, range(-10, 21, step), stderr=1e-4).required(rate)
    assert abs(need.value - 10 * np.log10(2**rate - 1)) < 2 * need.stderr
    assert step > 1 or need.stderr < 0.005


def test_rank_marks_ties_never_extrapolates_and_keeps_links_apart():
    shifted = [series(name, lambda snr, by=by: shannon(snr - by)) for name, by in [("a", 0), ("b", 0.02), ("c", 1)]]
    others = [series("short", shannon, range(3)), series("a", shannon, link=Link(2, 4, "16qam", 8))]
    table = rank([*shifted, *others, series("bound", lambda snr: shannon(snr + 1), output="bound")], [2])
    assert table["rank"].fillna(0).tolist() == [1, 1, 3, 0, 0, 1]
    assert table.tied.tolist() == [True, True, False, False, False, False]
    assert table.gap_db[:4].tolist() == pytest.approx([0, 0.02, 1, -1], abs=1e-3)
    assert np.isnan(table.snr_db[4]) and table.note[4] == "above 2 dB"


def test_a_curve_that_is_past_the_rate_keeps_its_place():
    table = rank([series("a", shannon), series("b", lambda snr: shannon(snr + 9), range(3))], [2])
    assert table["rank"].fillna(0).tolist() == [2, 0] and table.note[1] == "below 0 dB"


def test_crossings_and_switching_points():
    slow, fast = series("slow", lambda snr: 4 + 0.2 * snr), series("fast", lambda snr: 3 + 0.4 * snr)
    noisy_twin = series("twin", lambda snr: 4 + 0.2 * snr + 0.002 * np.sin(3 * snr))
    found = crossings([slow, fast, noisy_twin])
    assert found.rate.tolist() == pytest.approx([5, 5], abs=0.02) and set(found.better_above) == {"fast"}
    assert found.snr_db.tolist() == pytest.approx([5, 5], abs=0.05)
    early, late = series("early", lambda snr: 2 + 0.1 * snr), series("late", lambda snr: 1.8 + 0.2 * snr)
    placed = crossings([early, late, slow, fast])
    assert (placed.place[0], placed.better_above[0]) == (1, "fast") and placed.place[
        placed.better_above == "late"
    ].min() == 3
    low, high = best_ranges([slow, fast, noisy_twin])
    assert low.series is not fast and high.series is fast and low.high == high.low == pytest.approx(5, abs=0.02)


@given(st.sets(st.integers(-500, 1000), min_size=1, max_size=30))
def test_printed_as_rangess_parse_back(tenths):
    snrs = sorted(tenth / 10 for tenth in tenths)
    assert parse_snrs(as_ranges(snrs)) == snrs


@pytest.mark.parametrize("rate", [0.5, 7.5])
def test_the_command_that_rank_suggests_reaches_the_rate(cli, rate):
    cli("enqueue --tx 2 --modulation 16qam --pilots 4 --demod zf-hard --snr 4,6 --samples 1 --seed 7")
    cli("run --workers 1")
    suggestion = cli(f"rank --rate {rate}").stderr.splitlines()[-1]
    cli(*shlex.split(suggestion)[1:])
    cli("run --workers 1")
    assert cli.json(f"rank --rate {rate}")[0]["rank"] == 1


def test_seeds_are_pooled(db):
    db.enqueue(demod="mmse", snr="2:1:4", samples=1, seed=[1, 2, 3, 4])
    db.run(1)
    assert db.rank(4).stderr_db.item() == pytest.approx(db.rank(4, seed=1).stderr_db.item() / 2, rel=0.1)


def test_recommend_follows_the_paper_and_its_constraints(db, cli):
    db.enqueue(demod=["mmse", "map"], snr="-4:1:14", samples=50_000)
    db.enqueue(demod="mmse", tx=2, modulation="16qam", snr="-4:1:14", samples=50_000)
    db.enqueue(demod="mmse", tx=[2, 4], rx=4, channel="rice:k=0", pilots=8, snr="0:2:14", samples=1)
    db.run(2)
    assert [db.recommend(rate, 4, demod="mmse").tx[0] for rate in (4, 7)] == [4, 2]
    table = db.recommend(7, 4)
    assert table[["choice", "demodulator"]][:2].to_numpy().tolist() == [["best", "map"], ["cheaper", "mmse"]]
    assert table.loss_db[1] == table.snr_db[1] - table.snr_db[0] > 0 and table.code_rate[0] == 7 / 8
    assert set(db.recommend(4, 4, max_tx=2).tx) == {2}
    assert set(db.recommend(4, 4, pilots=8, channel="rice:k=0").pilots) == {8}
    with pytest.raises(mimodb.MimodbError, match="within those limits"):
        db.recommend(7, 4, max_code_rate=0.75)
    switching = cli.json("recommend --rx 4 --demod mmse")
    assert [row["tx"] for row in switching] == [4, 2] and switching[0]["to_rate"] == pytest.approx(6, abs=0.2)
    assert "Switching table" in cli("recommend --rate 7 --rx 4").stdout


@pytest.mark.parametrize("step", [0.05, 0.1, 1, 3, 5, 10])
@pytest.mark.parametrize("link", [(4, 4, False), (8, 32, False), (1, 1, True)])
def test_required_snr_is_honest_even_if_each_point_has_noise_of_its_own(step, link):
    tx, rx, hard = link
    rng, scores, dense = np.random.default_rng(0), [], np.arange(-45, 50.0)
    curve = CubicSpline(dense, [zf_capacity(tx, rx, snr_db, hard) for snr_db in dense])
    for _ in range(40):
        snrs = np.arange(-45 + rng.uniform(0, step), 49, step)
        exact = curve(snrs).clip(0, 2 * tx)
        stderrs = np.sqrt(exact * (2 * tx - exact) / tx / 1e5) + 1e-4
        noisy = (exact + stderrs * rng.normal(size=len(snrs))).clip(0, 2 * tx)
        spec = Curve("capacity", Link(tx, rx, "4qam", 2 * tx), "zf", "1.1", 1, "Linear", "soft")
        measured = Series(spec, "zf", snrs.tolist(), noisy.tolist(), stderrs.tolist(), [], 100_000)
        for rate in 2 * tx * np.array([0.01, 0.1, 0.5, 0.9, 0.99]):
            need = measured.required(rate)
            scores.append((need.value - zf_required_snr(tx, rx, rate, hard)) / need.stderr)
    assert np.mean(np.abs(scores) < 1.96) >= 0.9 and np.std(scores) > 0.3


def test_no_best_is_named_that_a_stored_curve_is_known_to_beat(db, cli):
    db.enqueue(tx=[2, 4], modulation="16qam", demod=["zf-hard", "mmse"], snr="8:4:24", samples=1)
    db.run(1)
    with pytest.warns(mimodb.MimodbWarning, match="no best yet|To extend"):
        table = db.recommend(4, 4)
    assert table.choice[0] == "contender" and table.note[0] == "below 8 dB" and "best" not in set(table.choice)
    assert table.snr_db.isna()[0] and table.loss_db.isna().all()
    shown = cli("recommend --rate 4 --rx 4")
    assert "contender" in shown.stdout and "no best is named" in shown.stderr
    at_8_db = db.sql("SELECT max(capacity) AS rate FROM capacity_results WHERE snr_db = 8").rate[0]
    assert cli.json("recommend --rx 4")[0]["from_rate"] >= at_8_db
    assert "SNR against cost at 4 bpcu" not in db.report().read_text()
    for line in shown.stderr.splitlines():
        if line.startswith("  mimodb"):
            cli(*shlex.split(line)[1:])
    db.run(1)
    assert db.recommend(4, 4)[["choice", "demodulator"]].iloc[0].tolist() == ["best", "mmse"]


def test_a_code_rate_above_095_gets_a_remark(db):
    db.enqueue(demod="ml", snr="6:3:18", samples=1)
    db.run(1)
    with pytest.warns(mimodb.MimodbWarning, match="code rate of 0.975"):
        assert db.recommend(7.8, 4).note[0] == "code rate above 0.95"
    assert db.recommend(7.6, 4).note.isna()[0]


def test_ber_seeds_are_pooled_in_the_report(db):
    with pytest.warns(match="designing"):
        db.enqueue(kind="ber", code="ldpc:rate=1/2,length=100", demod="mmse", snr=[4, 6], frames=1, seed=[1, 2, 3])
    db.run(1)
    (file,) = [path for path in db.export(formats="csv") if path.name.startswith("ber")]
    pooled, runs = pd.read_csv(file), db.sql("SELECT * FROM ber_results").groupby("snr_db")
    assert pooled.ber.tolist() == pytest.approx((runs.bit_errors.sum() / runs.frames.sum() / 50).tolist(), rel=1e-4)
    assert (
        (pooled.ci_high - pooled.ci_low).to_numpy() < 0.7 * (runs.ber_ci_high.mean() - runs.ber_ci_low.mean())
    ).all()


def test_many_small_seeds_do_not_average_their_bias_away():
    runs = {"link_id": 1, "label": "zf", "snr_db": 0.0, "bits_per_vector": 128, "output": "soft", "note": None}
    pooled = pooled_capacity(pd.DataFrame([runs | {"samples": 500, "capacity": 90.0, "stderr": 0.5}] * 400))
    assert pooled.stderr.item() == pytest.approx(128 / 500, rel=0.01)


def plateau(snr_db):
    return 4 - 4 / (1 + 10 ** (snr_db / 10))


@pytest.mark.parametrize("step", [1, 5, 10])
@pytest.mark.parametrize("errors_below", [0.5, 1, 2, 4])
def test_just_below_a_plateau_the_interval_still_covers(step, errors_below):
    """All points share their samples, so one error shifts the whole curve."""
    rate, covered = 4 - 0.01 * errors_below, []
    for error in norm.ppf((np.arange(200) + 0.5) / 200, scale=0.01):
        need = series("a", lambda snr, by=error: plateau(snr) + by, range(0, 101, step), stderr=0.01).required(rate)
        covered += [abs(need.value - 10 * np.log10(400 / errors_below - 1)) < 1.96 * need.stderr] * need.is_known
    assert np.mean(covered) > 0.95


GAINS = np.random.default_rng(0).exponential(size=(2, 300))
AWKWARD_CURVES = {
    "interference": lambda snr: 2 * qpsk_rate(GAINS[0] * snr / (GAINS[1] * snr + 2)).mean(),
    "a dead layer": lambda snr: qpsk_rate(GAINS[0] * snr).mean(),
    "a weak layer": lambda snr: qpsk_rate(GAINS * snr * [[1], [1 / 300]]).mean(axis=1).sum(),
}


@pytest.mark.parametrize("name", AWKWARD_CURVES)
@pytest.mark.parametrize(("step", "least"), [(2, 0.95), (5, 0.95), (10, 0.85)])
def test_interpolation_errors_hold_on_curves_with_a_plateau_or_a_shoulder(name, step, least):
    snrs = np.arange(-40, 61, 0.5)
    exact, rng, covered = (
        CubicSpline(snrs, [AWKWARD_CURVES[name](10 ** (snr / 10)) for snr in snrs]),
        np.random.default_rng(1),
        [],
    )
    for rate in rng.uniform(0.02, 0.995, 200) * exact(60):
        grid = np.arange(-35 + rng.uniform(0, step), 60, step)
        need = series("a", lambda snr: float(exact(snr)), grid, stderr=1e-5, link=Link(2, 2, "4qam", 4)).required(rate)
        covered.append(abs(need.value - brentq(lambda snr, r=rate: exact(snr) - r, -40, 60)) < 1.96 * need.stderr)
    assert np.mean(covered) >= least


def test_a_note_marks_only_the_answers_near_its_point():
    curve = series("a", shannon)
    noted = replace(curve, notes=["reads low: an offset" if snr_db < -5 else None for snr_db in curve.snrs])
    assert rank([noted], [0.2, 4]).note.fillna("").tolist() == ["reads low", ""]
