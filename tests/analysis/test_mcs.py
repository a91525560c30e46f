import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from mimodb import MimodbError
from mimodb.analysis.bler import BlerCurve
from mimodb.analysis.calibration import plain_information


def searched(needs, bler, allowed, guess):
    """Frame i is lost below the SNR `needs[i]`."""
    spent = {}
    for _ in range(40):
        rows = [(snr_db, frames, (needs[:frames] > snr_db).sum()) for snr_db, frames in spent.items()]
        curve = BlerCurve(pd.DataFrame(rows, columns=["snr_db", "frames", "frame_errors"]))
        if not (wanted := curve.next_frames(bler, allowed, 0, guess)):
            return curve.crossing(bler)
        spent |= {snr_db: 16 * int(np.ceil(frames / 16)) for snr_db, frames in wanted.items()}
    raise AssertionError("the search does not end")


@pytest.mark.parametrize(
    ("shape", "width", "bler", "allowed", "guess"),
    [
        ("normal", 0.05, 0.1, 0.05, (3.0, 0.2)),
        ("normal", 0.3, 0.5, 0.05, (-4.0, 0.05)),
        ("normal", 0.3, 0.01, 0.03, (0.0, 0.3)),
        ("gumbel", 4.3, 0.1, 0.3, (5.0, 1.0)),
    ],
)
def test_the_search_for_a_bler_ends_with_an_honest_error(shape, width, bler, allowed, guess):
    truth = width * (ndtri(1 - bler) if shape == "normal" else -np.log(-np.log(1 - bler)))
    found = [
        searched(getattr(np.random.default_rng(seed), shape)(0, width, 20_000), bler, allowed, guess).snr
        for seed in range(60)
    ]
    values, stderrs = np.array(found).T
    assert stderrs.max() <= allowed and np.mean(np.abs(values - truth) <= 1.96 * stderrs) >= 0.88
    assert abs(values.mean() - truth) < 0.5 * stderrs.mean() < 1.5 * values.std()


def test_a_bler_that_no_snr_reaches_ends_the_search():
    assert searched(np.full(1000, np.inf), 0.1, 0.05, (0.0, 0.1)) is None


def test_the_plain_links_quadrature_agrees_with_its_simulation(db):
    db.enqueue(tx=1, rx=1, modulation="4qam,64qam", demod="map", snr=[0, 24], samples=200_000)
    db.run()
    query = "SELECT r.*, bit_variance, vector_variance FROM capacity_results r JOIN capacity_estimates USING (point_id)"
    for row in db.sql(query).itertuples():
        exact, width = plain_information(row.modulation, row.snr_db), 2 if row.modulation == "4qam" else 6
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


def test_an_mcs_above_a_demodulators_ceiling_has_a_note_and_no_snr(db):
    (row,) = db.mcs(9, tx=4, rx=1, demod="mmse", prbs=1, verify=True).itertuples()
    assert np.isnan(row.snr_db) and row.note.startswith("ceiling")


def test_a_time_limit_leaves_rows_with_a_note(db):
    assert set(db.mcs(demod="mmse", time_limit=0.01).note) == {"time limit"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"bler": 0}, "--bler"), ({"demod": "cm-bound"}, "no LLRs"), ({"mcs": 31}, "reserved"), ({"frames": 5}, "key")],
)
def test_bad_questions_are_refused(db, settings, message):
    with pytest.raises(MimodbError, match=message):
        db.mcs(**{"demod": "mmse"} | settings)
