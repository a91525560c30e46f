import numpy as np
import pandas as pd
import pytest
from scipy.stats import gumbel_r, norm

from mimodb import MimodbError
from mimodb.analysis.nr.bler import BlerCurve
from mimodb.analysis.nr.bler_search import BlerSearch
from mimodb.analysis.nr.calibration import reference_information
from mimodb.phy.channel import complex_normal


def searched(needs, goal):
    """Frame i is lost below the SNR `needs[i]`. Returns the curve at the end of the search."""
    spent = {}
    for _ in range(50):
        rows = [(snr_db, frames, (needs[:frames] > snr_db).sum()) for snr_db, frames in spent.items()]
        curve = BlerCurve(pd.DataFrame(rows, columns=["snr_db", "frames", "frame_errors"]))
        if not (wanted := goal.next_frames(curve)):
            return curve
        spent |= {snr_db: 16 * int(np.ceil(frames / 16)) for snr_db, frames in wanted.items()}
    raise AssertionError("the search does not end")


def with_floor(needs, floor, seed):
    return np.where(np.random.default_rng([seed, 1]).random(len(needs)) < floor, np.inf, needs)


@pytest.mark.parametrize(
    ("law", "floor", "bler", "allowed", "guess"),
    [
        (norm(0, 0.05), 0, 0.1, 0.05, (0.2, 0.06)),
        (norm(0, 0.3), 0, 0.5, 0.05, (-4.0, 0.05)),
        (norm(0, 0.3), 0, 0.01, 0.03, (0.0, 0.3)),
        (gumbel_r(0, 4.34), 0, 0.1, 0.3, (5.0, 1.0)),
        (gumbel_r(0, 4.34), 0, 0.1, 0.1, (10.0, 6.0)),
        (gumbel_r(0, 4.34), 0.07, 0.1, 0.5, (7.0, 3.0)),
    ],
)
def test_the_search_for_a_bler_ends_with_an_honest_error(law, floor, bler, allowed, guess):
    goal, truth = BlerSearch(bler, allowed, *guess, max_frames=60_000), law.ppf((1 - bler) / (1 - floor))
    curves = [searched(with_floor(law.rvs(60_000, seed), floor, seed), goal) for seed in range(100)]
    values, stderrs = np.array([curve.crossing(bler).snr for curve in curves]).T
    assert stderrs.max() <= allowed and np.mean(np.abs(values - truth) <= 1.96 * stderrs) >= 0.9
    assert abs(values.mean() - truth) < 0.5 * stderrs.mean() < values.std()


@pytest.mark.parametrize(("floor", "bler"), [(1, 0.1), (0.07, 0.05)])
def test_a_bler_below_the_floor_gets_no_snr(floor, bler):
    for seed in range(30):
        needs = with_floor(gumbel_r(0, 4.34).rvs(40_000, seed), floor, seed)
        curve = searched(needs, BlerSearch(bler, 0.05, 7.0, 3.0, max_frames=40_000))
        assert curve.crossing(bler) is None and bler < curve.floor(bler) == pytest.approx(floor, rel=0.9)


def test_a_bler_at_the_floor_ends_the_search_within_its_budget():
    for seed in range(10):
        needs = with_floor(gumbel_r(0, 4.34).rvs(8000, seed), 0.1, seed)
        curve = searched(needs, BlerSearch(0.1, 0.05, 7.0, 3.0, max_frames=8000))
        assert curve.frames.sum() < 100_000
        assert (crossing := curve.crossing(0.1)) is None or crossing.snr.stderr > 1


def test_the_reference_links_quadrature_agrees_with_its_simulation(db):
    db.enqueue(tx=1, rx=1, modulation="4qam,64qam", demod="map", snr=[0, 24], samples=200_000)
    db.run()
    query = "SELECT r.*, bit_variance, vector_variance FROM capacity_results r JOIN capacity_estimates USING (point_id)"
    rows = db.sql(query)
    assert len(rows) == 4
    for row in rows.itertuples():
        exact, width = reference_information(row.modulation, row.snr_db), 2 if row.modulation == "4qam" else 6
        assert row.capacity == pytest.approx(width * exact.mean, abs=4 * row.stderr)
        assert (row.bit_variance, row.vector_variance / width) == pytest.approx(exact[1:], rel=0.07, abs=0.004)


def test_predictions_meet_simulations_and_nothing_is_computed_twice(db, cli):
    line = "mcs --tx 2 --demod zf,sic --mcs 15 --prbs 3"
    predicted, simulated = cli.json(line), cli.json(f"{line} --verify")
    for before, after, allowed in zip(predicted, simulated, (0.25, 0.5), strict=True):
        assert (before["method"], after["method"], after["modulation"]) == ("predicted", "simulated", "16qam")
        assert before["rate"] == pytest.approx(8 * before["code_rate"]) == pytest.approx(8 * 616 / 1024, rel=0.03)
        assert before["snr_db"] == pytest.approx(after["snr_db"], abs=allowed) and after["stderr_db"] < 0.052
    blocks = len(db.sql("SELECT block FROM tallies"))
    assert cli.json(f"{line} --verify") == simulated and "table 1 at BLER 0.1" in " ".join(cli(line).stdout.split())
    assert len(db.sql("SELECT block FROM tallies")) == blocks
    files = {path.name: path for path in db.export("out", "csv", tx=2)}
    table = pd.read_csv(next(path for name, path in files.items() if name.startswith("mcs-table")))
    assert sorted(table.snr_db) == pytest.approx(sorted(row["predicted_db"] for row in simulated), abs=1e-3)
    assert any(name.startswith("throughput") for name in files) and any(name.startswith("bler") for name in files)


def test_predictions_meet_simulations_on_a_wideband_channel(db):
    link = {"tx": 1, "rx": 2, "channel": "tdl:profile=a,spread=1000", "prbs": 4}
    (row,) = db.mcs(7, demod="mmse", verify=True, precision=0.5, **link).itertuples()
    assert row.fading == "block" and row.predicted_db == pytest.approx(row.snr_db, abs=0.25)


WEAK = {"tx": 2, "rx": 2, "channel": complex_normal(np.random.default_rng(0), (5003, 2, 2)) * [1, 0.1]}


def assert_is_crossing(db, row, apart_db, frames, **link):
    """Decode on either side of a row's SNR, with another seed and without the correction."""
    settings = {"demod": row.demodulator, "mcs": row.mcs, "prbs": row.prbs, "fading": row.fading, "seed": 77}
    snrs = [round(row.snr_db + side * apart_db, 2) for side in (-1, 1)]
    db.enqueue(kind="ber", snr=snrs, frames=frames, frame_errors=frames, no_correction=True, **settings, **link)
    db.run(1)
    rows = db.sql(f"SELECT fer FROM ber_results WHERE seed = 77 AND mcs = {row.mcs} ORDER BY snr_db")
    assert rows.fer[0] > row.bler > rows.fer[1]


@pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
def test_with_a_weak_layer_every_mcs_is_checked_and_the_wrong_ones_are_simulated(db):
    rows = db.mcs([5, 6, 7, 9], demod="maxlog", prbs=4, **WEAK).set_index("mcs", drop=False)
    assert rows.method[6] == "simulated" and rows.snr_db[6] > rows.predicted_db[6] + 1
    for row in rows.itertuples():
        assert_is_crossing(db, row, 0.4, 300, **WEAK)
    blocks = len(db.sql("SELECT block FROM tallies"))
    again = db.mcs([5, 6, 7, 9], demod="maxlog", prbs=4, **WEAK)
    assert again.snr_db.tolist() == rows.snr_db.tolist() and len(db.sql("SELECT block FROM tallies")) == blocks
    exported = pd.read_csv(next(path for path in db.export("out", "csv") if path.name.startswith("mcs-table")))
    assert sorted(exported.snr_db) == pytest.approx(sorted(rows.snr_db), abs=1e-3) and exported.note.isna().all()


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
def test_a_weak_layer_under_block_fading(db):
    (row,) = db.mcs(7, demod="maxlog", prbs=1, fading="block", precision=0.4, **WEAK).itertuples()
    assert row.method == "simulated"
    assert_is_crossing(db, row, 0.7, 4000, **WEAK)


def test_an_export_says_which_predictions_no_decoding_has_checked(db):
    db.mcs(4, tx=1, rx=2, demod="mmse", prbs=2)
    db.enqueue(tx=1, rx=2, demod="zf", snr="-8:1:0")
    db.run(1)
    table = pd.read_csv(next(path for path in db.export("out", "csv", rx=2) if path.name.startswith("mcs-table")))
    assert table.set_index("demodulator").note.fillna("").to_dict() == {"mmse": "", "zf": "not checked by decoding"}


@pytest.mark.slow
def test_mcs_notes_a_floor_above_the_bler(db):
    (row,) = db.mcs(6, bler=0.04, precision=3, tx=4, rx=2, demod="mmse", prbs=2).itertuples()
    assert np.isnan(row.snr_db) and row.note.startswith("BLER floor 0.0")


@pytest.mark.slow
@pytest.mark.study
def test_a_floor_is_simulated_and_a_bler_below_it_has_no_snr(db):
    """Direct points of 40,000 frames have the BLERs 0.105 at 27.2 dB and 0.097 at 28.8 dB, and level off at 0.07."""
    link = {"tx": 4, "rx": 2, "demod": "mmse", "prbs": 2}
    (row,) = db.mcs(6, precision=3, **link).itertuples()
    assert row.method == "simulated" and abs(row.snr_db - 28.2) < 2 * row.stderr_db < 3.1
    (row,) = db.mcs(6, bler=0.04, precision=3, **link).itertuples()
    assert np.isnan(row.snr_db) and row.note.startswith("BLER floor 0.0")


@pytest.mark.parametrize(
    "question", [{"mcs": 8, "fading": "block", "verify": True}, pytest.param({"mcs": 28}, marks=pytest.mark.study)]
)
def test_the_shortest_transport_blocks_take_a_bounded_number_of_frames(db, question):
    (row,) = db.mcs(tx=1, rx=2, demod="mmse", prbs=1, **question).itertuples()
    assert row.note is None and db.sql("SELECT sum(frames) AS frames FROM ber_results").frames[0] < 60_000


def test_a_time_limit_ends_the_planning_of_many_codes(db, monkeypatch, work_clock):
    guessed = []
    monkeypatch.setattr("mimodb.search.mcs.decoding.first_guess", lambda *code: guessed.append(code) or (0.0, 1.0))
    assert len(db.mcs(demod="mmse", prbs="1:1:10", time_limit=1e-6)) == 290 and not guessed


def test_an_mcs_above_a_demodulators_ceiling_has_a_note_and_no_snr(db):
    (row,) = db.mcs(9, tx=4, rx=1, demod="mmse", prbs=1, verify=True).itertuples()
    assert np.isnan(row.snr_db) and row.note.startswith("ceiling")


def test_a_time_limit_leaves_rows_with_a_note(db, work_clock):
    assert set(db.mcs(demod="mmse", time_limit=1e-3).note) == {"time limit"} and work_clock.blocks <= 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"bler": 0}, "--bler"), ({"demod": "cm-bound"}, "no LLRs"), ({"mcs": 31}, "reserved"), ({"frames": 5}, "key")],
)
def test_bad_questions_are_refused(db, settings, message):
    with pytest.raises(MimodbError, match=message):
        db.mcs(**{"demod": "mmse"} | settings)
