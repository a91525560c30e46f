"""EXIT curves against closed forms and the bounds, and the loop of demodulator and decoder."""

import numpy as np
import pytest
from scipy.special import expit
from support import computed, gaussian_llr_capacity

import mimodb
from mimodb.chain.link import LATER_COLUMNS
from mimodb.measure.transfer import gaussian_spread
from mimodb.simulation.priors import ModelPriors, priors_like

LINK = {"tx": 2, "rx": 2, "modulation": "16qam"}
LOOP = {"kind": "ber", "tx": 1, "rx": 2, "modulation": "16qam", "labeling": "sp", "demod": "map", "iterations": 8}


def results(db, *requests, view="exit_results"):
    for request in requests:
        db.enqueue(**request)
    assert db.run().failed == 0
    return db.sql(f"SELECT * FROM {view}")


@pytest.mark.parametrize("information", [0.1, 0.5, 0.9])
def test_model_priors_have_their_information(information):
    assert gaussian_llr_capacity(gaussian_spread(information) ** 2 / 2) == pytest.approx(information, abs=1e-5)
    bits = np.random.default_rng(0).integers(0, 2, (50_000, 4), np.uint8)
    for model in ("gaussian", "erasure"):
        prior = ModelPriors(model, bits, np.random.default_rng(1)).at(information, may_leak=False)[0]
        assert 1 + np.log2(expit(prior * (2.0 * bits - 1))).mean() == pytest.approx(information, abs=0.006)


def test_rehearsed_priors_are_wrong_as_often_as_they_claim():
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (2, 40_000, 2), np.uint8)
    prior = priors_like(np.array([[[1.0, -3.0]], [[0.0, 9.0]]]), bits, rng)
    assert np.array_equal(abs(prior).max(axis=1), [[1, 3], [0, 9]])
    np.testing.assert_allclose(((prior > 0) == bits).mean(axis=1), expit([[1, 3], [0, 9]]), atol=0.008)


def test_the_curve_begins_at_capacity_and_its_area_is_the_cm_bound(any_db):
    shared = LINK | {"labeling": "gray,sp", "snr": 9, "samples": 25_000}
    table = results(any_db, shared | {"kind": "exit", "demod": "map"}, shared | {"demod": "cm-bound"})
    capacity = any_db.sql("SELECT * FROM capacity_results").set_index(["labeling", "demodulator"])
    assert len(table) == 2 * 2 * 11 and table.rate.isna().equals(table.prior == "gaussian")
    for (labeling, prior), curve in table.sort_values("prior_information").groupby(["labeling", "prior"]):
        plain, bound, first = capacity.loc[labeling, "map"], capacity.loc[labeling, "cm-bound"], curve.iloc[0]
        assert (8 * first.extrinsic_information, 8 * first.stderr) == pytest.approx((plain.capacity, plain.stderr))
        assert curve.extrinsic_information.iloc[-1] > first.extrinsic_information + 0.1
        if prior == "erasure":
            assert first.rate == pytest.approx(8 * first.area) and first.rate_stderr < 0.025
            assert abs(first.rate - bound.capacity) < 2.5 * first.rate_stderr < (first.rate - plain.capacity) / 5


def test_gray_4qam_on_awgn_has_a_flat_curve_at_the_closed_form(db):
    table = results(db, {"kind": "exit", "tx": 1, "rx": 1, "channel": "awgn", "demod": "maxlog", "snr": 0})
    assert (abs(table.extrinsic_information - gaussian_llr_capacity(2.0)) < 3 * table.stderr).all()
    assert table.stderr.max() < 0.015


def test_no_demodulator_passes_map_by_echoing_its_priors(db):
    @mimodb.demodulator
    def posterior(y, h, noise_var, constellation, prior=None):
        return mimodb.demodulate("map", y, h, noise_var, prior=prior) + prior

    table = results(db, {"kind": "exit", "tx": 2, "rx": 2, "demod": "posterior,map,kbest:k=2", "snr": -2})
    curves = table.set_index(["demodulator", "prior", "prior_information"]).sort_index()
    for name, least in [("posterior", -3), ("kbest:k=2", -np.inf)]:
        excess = curves.extrinsic_information[name] - curves.extrinsic_information["map"]
        assert (excess / curves.stderr[name]).between(least, 3).all()


def test_a_change_in_how_a_plugin_uses_priors_is_a_new_version(db):
    for weight in (1.0, 0.5):

        @mimodb.demodulator
        def weighing(y, h, noise_var, constellation, prior):
            return mimodb.demodulate("maxlog", y, h, noise_var, prior=weight * prior)  # noqa: B023

        assert db.enqueue(kind="exit", tx=2, rx=2, demod="weighing", snr=3, prior="erasure").new == 2


def test_exit_points_top_up_pool_and_go_away(db):
    shared = {"kind": "exit", "tx": 2, "rx": 2, "demod": "mmse-pic", "snr": [0, 4], "prior": "erasure"}
    whole = computed("whole.sqlite", shared | {"samples": 50_000})
    computed(None, shared)
    alone = db.rank(2, iterative=True).iloc[0]
    assert computed(None, shared | {"samples": 50_000}) == whole
    computed(None, shared | {"seed": 2, "samples": 50_000})
    pooled = db.rank(2, iterative=True).iloc[0]
    assert abs(pooled.gain_db - alone.gain_db) < 3 * alone.gain_stderr_db and pooled.stderr_db < alone.stderr_db
    db.delete(kind="exit")
    assert db.sql("SELECT * FROM exit_results").empty and db.sql("SELECT * FROM exit_areas").empty


def test_compare_and_rank_give_the_gain_that_the_bounds_imply(db, cli):
    link = {"tx": 1, "rx": 1, "modulation": "16qam", "labeling": "sp"}
    row = db.compare(2, demod="map", iterative=True, precision=0.15, **link).iloc[0]
    bounds = db.compare(2, demod="cm-bound,bicm-bound", **link).set_index("demodulator")
    assert 1.96 * row.stderr_db <= 0.15 and abs(row.snr_db - bounds.snr_db["cm-bound"]) < 3 * row.stderr_db
    assert abs(row.gain_db - bounds.snr_db["bicm-bound"] + bounds.snr_db["cm-bound"]) < 3 * row.gain_stderr_db < 0.3
    ranked = cli.json("rank --iterative --rate 2")
    assert [each["demodulator"] for each in ranked] == ["map", "cm-bound"]
    last_columns = ["gain_db", "gain_stderr_db", *LATER_COLUMNS]
    assert list(ranked[0])[-len(last_columns) :] == last_columns and ranked[0]["gain_db"] == pytest.approx(row.gain_db)
    assert ", iterative, at 2 bpcu" in cli("rank --iterative --rate 2").stdout
    assert "--kind exit --prior erasure" in cli("rank --iterative --rate 3.9").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("enqueue --kind exit --demod mmse", "takes no priors"),
        ("enqueue --kind exit --demod map --prior laplace", "gaussian"),
        ("enqueue --demod map --prior erasure", "needs --kind exit"),
        ("enqueue --kind ber --mcs 4 --demod ml --outer-iterations 2", "takes no priors"),
        ("enqueue --kind ber --mcs 4 --demod map --outer-iterations 0", "outer"),
        ("compare --iterative --rate 2 --demod map,cm-bound", "takes no priors"),
        ("compare --iterative --rate 2 --demod map --epsilon 0.1", "takes no --epsilon"),
    ],
)
def test_mistakes(cli, line, message):
    assert message in cli(line, code=2).stderr


@pytest.mark.parametrize(
    "code",
    ["nr:k=100,n=300", "nr:k=40,n=900", "ldpc:rate=1/2,length=400", "mcs:index=4,prbs=37,layers=2"],
)
def test_passes_with_the_same_llrs_continue_one_decoding(code):
    code, rng = mimodb.code(code), np.random.default_rng(0)
    messages = rng.integers(0, 2, (21, code.k))
    sigmas = gaussian_spread(code.rate) * np.linspace(0.8, 1.7, 21)[:, None]
    llrs = (sigmas * (sigmas * (code.encode(messages) - 0.5) + rng.normal(size=(21, code.n)))).astype(np.float32)
    passes, whole = code.passes(21, 3, 0.0), code.passes(21, 9, 0.0)
    whole.decode(llrs)
    for _ in range(3):
        passes.decode(llrs)
    assert 2 < whole.is_solved.sum() < 19 and np.array_equal(passes.is_solved, whole.is_solved)
    np.testing.assert_allclose(passes.extrinsic, whole.extrinsic, atol=0.01, rtol=0.01)
    assert np.array_equal(whole.messages, code.decode(llrs, 9))
    solved = whole.is_solved
    assert np.array_equal((whole.extrinsic + llrs > 0)[solved], code.encode(messages)[solved])


@pytest.mark.parametrize(("fading", "snr", "most"), [("fast", 6, 0.4), ("block", 7, 0.85)])
def test_feedback_saves_frames_that_more_decoding_alone_does_not(db, fading, snr, most):
    shared = LOOP | {"code": "nr:k=500,n=1002", "snr": snr, "fading": fading, "frames": 128, "frame_errors": 128}
    looped = shared | {"outer_iterations": 6, "no_correction": [False, True]}
    table = results(db, shared | {"iterations": 48}, looped, view="ber_results").set_index("outer_iterations")
    assert table.fer[1] > 0.3 and (table.fer[6] < most * table.fer[1]).all()


def test_later_passes_correct_a_demodulator_that_is_too_sure(db):
    @mimodb.demodulator
    def boastful(y, h, noise_var, constellation, prior):
        return 3 * mimodb.demodulate("map", y, h, noise_var, "16qam", "sp", prior)

    shared = LOOP | {"code": "nr:k=500,n=1000", "snr": 6, "frames": 128, "frame_errors": 128, "outer_iterations": 6}
    both = shared | {"demod": "boastful", "no_correction": [False, True]}
    fer = results(db, shared, both, view="ber_results").set_index(["demodulator", "correction"]).fer
    assert fer["boastful", 1] < fer["map", 1] + 0.1 < fer["boastful", 0] - 0.3


def test_the_report_draws_exit_charts_and_the_gain(db, tmp_path):
    shared = {"tx": 2, "rx": 2, "demod": "maxlog", "snr": "-4:4:8"}
    loop = {"kind": "ber", "mcs": 4, "prbs": 1, "outer_iterations": [1, 2], "frames": 16, "snr": 0}
    results(db, shared | {"kind": "exit"}, shared | loop)
    db.export("out", formats="csv")
    files = {path.name.partition("-2x2")[0]: path.read_text() for path in (tmp_path / "out").iterdir()}
    assert [files[f"exit-chart-at-0-db-{prior}-priors"].count("maxlog") for prior in ("gaussian", "erasure")] == [
        11,
        11,
    ]
    assert "gain_db" in files["gain-from-iterating"] and "2 passes" in files["bler-of-mcs-4-of-table-1-on-1-prb"]
