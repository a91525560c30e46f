"""NumPy's scalars and arrays work as arguments, and a wrong type is a MimodbError."""

import numpy as np
import pandas as pd
import pytest

import mimodb

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    with mimodb.open(tmp_path_factory.mktemp("arguments") / "filled.sqlite") as db:
        link = {"tx": np.uint8(2), "rx": np.array([2]), "demod": np.array(["mmse"]), "seed": [np.uint64(1)]}
        db.enqueue(snr=np.arange(0, 20, 4, np.float32), samples=np.float32(1), priority=np.int8(1), **link)
        db.enqueue(kind=np.str_("outage"), snr=[0, 20], epsilon=np.float32(0.1), blocks=1, refine=np.True_, **link)
        db.run(np.int64(1), lease=np.float32(30), watch=np.False_)
        yield db


@pytest.mark.parametrize("kind", [np.uint8, np.uint32, np.int64, np.float32, np.array, lambda x: np.array([x])])
def test_numpy_gives_what_python_does(filled, kind):
    for ask in [
        lambda n: filled.quantise(n(4), snr=n(4), tx=n(2), seed=n(1)),
        lambda n: filled.rank(n(2), epsilon=n(1) / 10),
        lambda n: filled.recommend(n(2), n(2), max_tx=n(2), max_code_rate=n(1)),
        lambda n: filled.histogram(snr=n(4)),
    ]:
        expected = ask(int)
        assert len(expected)
        pd.testing.assert_frame_equal(ask(kind), expected)
    assert filled.quantise(kind(4), snr=4).capacity[0] > 1


CALLS = {
    "rank": {"rate": 2, "epsilon": 0.1, "demod": "mmse", "study": None, "seed": 1, "tx": 2, "channel": "rayleigh"},
    "recommend": {"rate": 2, "rx": 2, "max_tx": 2, "max_code_rate": 1, "epsilon": 0.1},
    "switching": {"rx": 2, "max_tx": 2},
    "quantise": {"bits": 4, "snr": 4},
    "sql": {"statement": "SELECT 1"},
    "status": {"show": "totals"},
    "cancel": {"study": None, "demod": "mmse", "failed": True},
    "run": {"workers": 1, "lease": 60, "watch": False, "plugin": None, "progress": None},
    "enqueue": {"study": None, "demod": "mmse", "snr": 0, "name": None, "samples": 1, "kind": "capacity"},
    "study": {"study": "quick", "output": "x.html", "workers": 1},
    "report": {"output": "x.html"},
    "export": {"output": "out", "formats": "csv"},
    "export_code": {"code": "ldpc:rate=1/2,length=100", "output": "x.alist"},
    "import_llrs": {"file": "x.csv", "name": "x", "snr": 0, "sign": "p1/p0"},
    "merge": {"other": "x.sqlite"},
}


@pytest.mark.parametrize("wrong", [object(), {"a": 1}, [[1, 2], [3]], 1j], ids=lambda value: type(value).__name__)
def test_a_wrong_type_is_a_mimodb_error(filled, wrong):
    for method, arguments in CALLS.items():
        for key in arguments:
            with pytest.raises(mimodb.MimodbError):
                getattr(filled, method)(**arguments | {key: wrong})
    good = {"demodulator": "zf", "y": [[1]], "h": [[[1]]], "noise_var": 1, "modulation": "bpsk", "labeling": "gray"}
    for key in good:
        with pytest.raises(mimodb.MimodbError):
            mimodb.demodulate(**good | {key: wrong})


def test_several_epsilons_are_refused_and_a_number_may_be_text(filled):
    with pytest.raises(mimodb.MimodbError, match="epsilon must be a number"):
        filled.rank(2, epsilon=[0.1, 0.2])
    pd.testing.assert_frame_equal(filled.recommend("2", 2), filled.recommend(2, 2))


def test_a_range_in_pythons_order_gets_a_note(db):
    with pytest.warns(mimodb.MimodbWarning, match="0 dB alone; for steps of 2, write 0:2:20"):
        assert db.enqueue(demod="mmse", snr="0:20:2").points == 1
