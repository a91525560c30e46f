"""A plug-in's results are told apart by what it does."""

import threading
from pathlib import Path

import numpy as np
import pytest

import mimodb
from mimodb.chain.link import Link
from mimodb.demod.registry import parse
from mimodb.simulation.probes import compute_probe, is_same_probe

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")

TRAINED = """
import numpy as np
import mimodb

@mimodb.demodulator
def trained(y, h, noise_var, constellation):
    weights = np.load("weights.npy")
    return mimodb.demodulate("mmse", y, h, weights[int(noise_var[0] < 0.2)] * noise_var)
"""
ASK = {"demod": "trained", "snr": [2, 8], "plugin": "trained.py", "samples": 1}


@pytest.fixture
def trained():
    Path("trained.py").write_text(TRAINED)
    np.save("weights.npy", [1.0, 1.0])


def test_retraining_starts_a_new_version_and_going_back_finds_the_old_one(any_db, trained):
    any_db.enqueue(**ASK)
    any_db.run(1)
    first = any_db.rank(4).snr_db.item()
    Path("trained.py").write_text(TRAINED + "print('an unrelated line')\n")
    assert any_db.enqueue(**ASK).known == 2
    np.save("weights.npy", [20.0, 1.0])  # which shows at 2 dB only
    with pytest.warns(mimodb.MimodbWarning, match="new version"):
        assert any_db.enqueue(**ASK | {"samples": 50_000}).new == 2
    np.save("weights.npy", [5.0, 1.0])
    with pytest.warns(mimodb.MimodbWarning, match="gives other LLRs|still queued"):
        any_db.run(1)
    assert any_db.sql("SELECT * FROM capacity_results WHERE snr_db = 2").samples.tolist() == [25_000]
    np.save("weights.npy", [20.0, 1.0])
    assert any_db.run(1).failed == 0
    assert any_db.rank(4).demodulator.tolist() == ["trained"] and any_db.rank(4).snr_db.item() > first + 0.2
    np.save("weights.npy", [1.0, 1.0])
    assert any_db.enqueue(**ASK).known == 2 and any_db.rank(4).snr_db.item() == first


@pytest.mark.processes
def test_a_global_of_a_notebook_counts_also_behind_a_built_in(db):
    cell = {"__name__": "__main__", "mimodb": mimodb, "name": "ml"}
    exec("@mimodb.demodulator(hard=True)\ndef mine(y, h, v, c): return mimodb.demodulate(name, y, h, v)", cell)
    ask = {"demod": ["mine", "flip:start=mine"], "snr": 25, "samples": 1}
    assert db.enqueue(**ask).new == 2 and db.enqueue(**ask).queued == 2
    cell["name"] = "sic"
    assert db.enqueue(**ask).new == 2


def test_an_explicit_version_is_all_that_counts(db, trained):
    Path("trained.py").write_text(TRAINED.replace("demodulator\n", "demodulator(version='v2')\n"))
    db.enqueue(**ASK)
    np.save("weights.npy", [2.0, 2.0])
    assert db.enqueue(**ASK).queued == 2 and db.run(1).blocks == 2
    assert db.rank(4, demod="trained@v2").demodulator.tolist() == ["trained@1.v2"]
    with pytest.raises(mimodb.MimodbError, match="version has up to 40"):
        mimodb.demodulator(lambda y, h, v, c: 0, version="a b")


@pytest.mark.parametrize(
    "fault",
    [
        "raise RuntimeError('boom')",
        "if len(y) > 1000: return np.nan * np.ones((len(y), 8))",
        "noise_var *= 9 / (len(y) < 1000)",
    ],
    ids=["always", "in blocks only", "and changed"],
)
def test_retry_computes_a_mended_plugin(cli, trained, fault):
    Path("trained.py").write_text(TRAINED.replace("    weights =", f"    {fault}\n    weights ="))
    cli("enqueue --plugin trained.py --demod trained --snr 2,8 --samples 1 --name mine")
    assert "mimodb retry" in cli("run --plugin trained.py --workers 1", code=1).stderr
    Path("trained.py").write_text(TRAINED)
    cli("retry")
    assert "Computed 2 blocks" in cli("run --plugin trained.py --workers 1").stderr
    assert cli.json("rank --rate 4 --study mine")[0]["demodulator"] == "trained"
    totals = cli.json("status")[0]
    assert (totals["queued"], totals["failed"]) == (0, 0)


def test_merging_joins_what_behaves_alike_and_nothing_else(db, trained):
    for name, weights, snr in [("a", [1.0, 1], [2]), ("b", [1.0, 1], [8]), ("c", [9.0, 1], [2])]:
        np.save("weights.npy", weights)
        with mimodb.open(f"{name}.sqlite") as other:
            other.enqueue(**ASK | {"snr": snr})
            other.run(1)
        db.merge(f"{name}.sqlite")
    rows = db.sql("SELECT * FROM capacity_results ORDER BY point_id")
    assert rows.version[0] == rows.version[1] != rows.version[2] and rows.capacity[2] < rows.capacity[0]


def probe(function):
    mimodb.demodulator(function, name="probed")
    return compute_probe(parse("probed"), Link(4, 4, "4qam", 8), 5.0, {})


def test_probes_leave_room_for_rounding_and_for_chance():
    rng = np.random.default_rng(0)

    def noisy(sigma, loading=1.0, offset=0):
        return probe(
            lambda y, h, v, c: offset + mimodb.demodulate("mmse", y + sigma * rng.normal(size=y.shape), h, loading * v)
        )

    def single(y, h, noise_var, constellation):
        return mimodb.demodulate("maxlog", y.astype(np.complex64), h.astype(np.complex64), noise_var) * (1 + 1e-5)

    assert is_same_probe(probe(single), probe(lambda y, h, v, c: mimodb.demodulate("maxlog", y, h, v)))
    assert not is_same_probe(noisy(0), noisy(0, 1.02)) and not is_same_probe(noisy(0, 1, 1000), noisy(0, 1.02, 1000))
    reference = noisy(0.2)
    assert all(is_same_probe(reference, noisy(0.2)) for _ in range(30))
    assert not any(is_same_probe(reference, other) for other in (noisy(0.2, 1.3), noisy(0.4), noisy(0)))


def test_a_plugin_that_cannot_be_sent_is_queued_with_a_note_and_refused_by_run(db):
    lock = threading.Lock()
    mimodb.demodulator(lambda y, h, v, c: lock and y.view(float), name="locked")
    with pytest.warns(mimodb.MimodbWarning, match="cannot be sent"):
        db.enqueue(demod="locked", snr=0, samples=1)
    with pytest.raises(mimodb.MimodbError, match="put it into a file"):
        db.run(1)
