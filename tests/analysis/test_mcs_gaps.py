from dataclasses import replace
from math import hypot, isnan
from pathlib import Path

import numpy as np
import pytest
from support import computing_inline

import mimodb
from mimodb.analysis.nr.case import Target
from mimodb.analysis.nr.gaps import ReceiverSnr, gaps_to_best, predicted_gap
from mimodb.analysis.nr.mcs_table import McsTable, bler_curves, mcs_frame
from mimodb.analysis.nr.throughput import stored_predictions
from mimodb.analysis.results.curves import UNKNOWN, Measured
from mimodb.analysis.results.dataset import Dataset
from mimodb.chain.link import LATER_COLUMNS

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")
LINK = {"tx": 1, "rx": 2}


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    """With one layer of 4-QAM, `zf` and `mmse` are the same receiver. `dump` is an imported curve of the same link."""
    with computing_inline(), mimodb.open(Path(tmp_path_factory.mktemp("gaps"), "results.sqlite")) as db:
        db.mcs([3, 7], demod="zf,mmse,mmse-hard", prbs=1, precision=0.5, verify=True, **LINK)
        rng = np.random.default_rng(0)
        for snr_db in range(-7, 2, 2):
            bits = rng.integers(0, 2, (5000, 2))
            mean = 2 * 10 ** (snr_db / 10) * rng.gamma(2, size=(5000, 1))
            llrs = rng.normal(mean * (2 * bits - 1), np.sqrt(2 * mean))
            db.import_llrs(name="dump", bits=bits, llrs=llrs, snr=snr_db, **LINK)
        yield Dataset(db._store)


@pytest.fixture(scope="module")
def table(dataset):
    return McsTable(dataset, Target(0.1))


@pytest.fixture(scope="module")
def cases(dataset):
    """The cases with frames, by demodulator and MCS."""
    return {
        (case.label, case.transport_block.mcs.index): case for case in bler_curves(dataset) if case != case.reference
    }


@pytest.mark.parametrize("verify", [False, True])
def test_rows_gain_the_gap_to_the_best_receiver_of_their_mcs(table, cases, verify):
    rows = table.rows(cases.values(), verify)
    assert list(rows) == list(cases.values())
    assert all(table.row(case, verify).items() < row.items() for case, row in rows.items())
    frame = mcs_frame(list(rows.values()))
    later = ["gap_db", "gap_stderr_db", "harq", "throughput", "correction", *LATER_COLUMNS]
    assert list(frame.loc[:, "iterations":]) == ["iterations", *later]
    assert np.allclose(frame.gap_db, frame.snr_db - frame.groupby("mcs").snr_db.transform("min"))
    assert sorted(frame.mcs[frame.gap_stderr_db == 0]) == [3, 7]


def test_equal_receivers_have_no_gap_and_most_of_their_errors_cancel(table, cases):
    rows = table.rows([cases["zf", 7], cases["mmse", 7]]).values()
    assert {row["method"] for row in rows} == {"predicted"}
    assert max(row["gap_db"] for row in rows) < 0.01
    assert 0 < max(row["gap_stderr_db"] for row in rows) < 0.6 * hypot(*(row["stderr_db"] for row in rows))


def test_a_predicted_gap_agrees_with_the_simulated_one(table, cases):
    pair = cases["mmse", 7], cases["mmse-hard", 7]
    predicted = predicted_gap(*map(table.prediction, reversed(pair)))
    soft, hard = table.rows(pair, verify=True).values()
    assert 0.8 < hard["gap_stderr_db"] / hypot(soft["stderr_db"], hard["stderr_db"]) <= 1
    assert predicted.value > 1 and not predicted.minus(Measured(hard["gap_db"], hard["gap_stderr_db"])).is_significant


def test_the_calibration_cancels_but_the_model_does_not_between_soft_and_hard_outputs(table, cases):
    soft, hard = (table.prediction(cases[label, 7]) for label in ("mmse", "mmse-hard"))
    assert predicted_gap(hard, soft).stderr > soft.model_error_db + hard.model_error_db
    assert predicted_gap(hard, soft).stderr == pytest.approx(predicted_gap(soft, hard).stderr)
    uncertain = replace(soft, calibration_stderr=1.0)
    assert predicted_gap(uncertain, uncertain).stderr == pytest.approx(predicted_gap(soft, soft).stderr)


def test_an_imported_curve_shares_no_samples(table, cases):
    imported, computed = table.prediction(cases["mmse", 7]._replace(label="dump")), table.prediction(cases["mmse", 7])
    gap = predicted_gap(imported, computed)
    independent = imported.required_snr.snr.minus(computed.required_snr.snr).stderr
    assert gap.stderr >= hypot(independent, imported.model_error_db + computed.model_error_db)
    assert not gap.is_significant


def test_a_simulated_snr_cancels_nothing_of_a_predicted_one(table, cases):
    prediction = table.prediction(cases["mmse", 7])
    simulated = Measured(prediction.snr.value + 1, 0.2)
    gap, best = gaps_to_best([ReceiverSnr(simulated), ReceiverSnr(prediction.snr, prediction)])
    assert gap.value == pytest.approx(1) and best == (0, 0)
    assert hypot(0.2, prediction.snr.stderr) < gap.stderr < hypot(0.2, 2 * prediction.snr.stderr)


def test_a_row_without_an_snr_has_no_gap(table, cases):
    missing, alone = table.rows([cases["mmse", 7]._replace(label="ep"), cases["mmse-hard", 7]]).values()
    assert isnan(missing["gap_db"]) and isnan(missing["gap_stderr_db"])
    assert (alone["gap_db"], alone["gap_stderr_db"]) == (0, 0)
    assert gaps_to_best([ReceiverSnr(UNKNOWN)]) == [UNKNOWN] and table.rows([]) == {}


def test_stored_predictions_have_gaps_among_the_rows_that_are_kept(dataset, monkeypatch):
    rows = stored_predictions(dataset).query("rx == 2 and mcs == 7").set_index("demodulator")
    assert set(rows.index) == {"zf", "mmse", "mmse-hard", "dump"}
    assert np.allclose(rows.gap_db, rows.snr_db - rows.snr_db.min())
    row = McsTable.row

    def imprecise_unless_hard(self, case, verify=False):
        return row(self, case, verify) | ({} if case.label == "mmse-hard" else {"stderr_db": 2.0})

    monkeypatch.setattr(McsTable, "row", imprecise_unless_hard)
    assert list(stored_predictions(dataset).gap_db) == [0, 0]
