import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLE_PLUGIN

import mimodb
from mimodb.demod.registry import REGISTRY, load_entry_points, parse

FAULTY = """
import os
import numpy as np
import mimodb

def mmse(y, h, noise_var):
    return mimodb.demodulate("mmse", y, h, noise_var)

@mimodb.demodulator
def faulty(y, h, noise_var, constellation, mode="fine"):
    print("chatter")
    llrs = mmse(y, h, noise_var)
    y[:] = h[:] = constellation.points[:] = 0
    if mode == "crash" and not os.path.exists("mended"):
        os._exit(7)
    if mode == "raise":
        raise RuntimeError("boom")
    return {"shape": llrs[:, :3], "nan": llrs * np.nan, "flip": -llrs}.get(mode, llrs)
"""


def test_the_example_gives_the_built_in_result_in_every_kind_of_experiment(db):
    both = {"demod": ["mmse", "numpy-mmse"], "tx": 2, "modulation": "16qam", "plugin": EXAMPLE_PLUGIN}
    db.enqueue(snr=[2, 8], samples=1, **both)
    db.enqueue(kind="outage", snr=5, rate=4, blocks=1, samples=64, **both)
    with pytest.warns(match="designing"):
        db.enqueue(kind="ber", code="ldpc:rate=1/2,length=100", snr=5, frames=1, no_correction=True, **both)
    db.run(2)
    for view, column in [("capacity_results", "capacity"), ("outage_results", "outage"), ("ber_results", "ber")]:
        rows = db.sql(f"SELECT * FROM {view}").pivot(index="snr_db", columns="demodulator", values=column)
        assert (rows.mmse > 0).all() and (rows.mmse - rows["numpy-mmse"]).abs().max() < 0.001
    assert db.rank(4).tied.all() and "numpy-mmse" in db.report().read_text()


def test_an_edited_or_missing_plugin_leaves_its_tasks_alone(cli):
    Path("mine.py").write_text(EXAMPLE_PLUGIN.read_text())
    enqueue = "enqueue --plugin mine.py --demod numpy-mmse:loading=2 --demod zf --snr 0,9 --samples 1"
    cli(enqueue)
    del REGISTRY["numpy-mmse"]
    assert "lacks that plug-in" in cli("run").stderr
    Path("mine.py").write_text(EXAMPLE_PLUGIN.read_text().replace("loading * tx", "loading * 2 * tx"))
    assert "need version" in cli("run --plugin mine.py").stderr and cli.json("status")[0]["queued"] == 2
    assert "2 new" in cli(enqueue).stdout
    cli("run --plugin mine.py"), cli("run --plugin", EXAMPLE_PLUGIN)
    newest = cli("rank --rate 4 --demod numpy-mmse")
    older = newest.stderr.split("selects them as ")[1].strip()
    assert older.startswith("numpy-mmse:loading=2@") and "@" not in newest.stdout
    rows = cli.json("rank --rate 4 --demod numpy-mmse --demod", older)
    assert [row["demodulator"] for row in rows] == [older, "numpy-mmse:loading=2"]
    assert "did you mean" in cli("rank --demod", older + "x", code=2).stderr


@pytest.mark.slow
def test_a_faulty_plugin_fails_alone(cli, target, monkeypatch):
    monkeypatch.setenv("MIMODB_DB", target)
    Path("faulty.py").write_text(FAULTY)
    modes = [f"--demod faulty:mode={mode}" for mode in ("fine", "shape", "nan", "raise", "crash", "flip")]
    cli(f"enqueue --plugin faulty.py {' '.join(modes)} --demod mmse --snr 5 --samples 1")
    assert "opposite sign" in cli("run --plugin faulty.py", code=1).stderr
    status = cli("status").stdout
    assert all(reason in status for reason in ("shape (2, 8)", "NaN", "RuntimeError: boom (faulty.py, line", "code 7"))
    rows = {row["demodulator"]: row for row in cli.json("sql", "SELECT * FROM capacity_results")}
    assert (
        len(rows) == 3
        and rows["faulty"]["capacity"] == rows["mmse"]["capacity"]
        and rows["faulty:mode=flip"]["gmi"] == 0
    )
    Path("mended").touch()
    assert "Queued 1" in cli("retry --demod faulty:mode=crash").stdout and "3" in cli("cancel --failed").stdout
    cli("run --plugin faulty.py")
    assert cli.json("status")[0]["done"] == 4


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1", "defines no demodulator"),
        ("def broken(:", "SyntaxError"),
        ("import mimodb\n@mimodb.demodulator\ndef mmse(y, h, v, c): pass", "built-in"),
        ("import mimodb\n@mimodb.demodulator\ndef mine(y, h, v, c, size): pass", "as its default"),
    ],
)
def test_a_bad_plugin_file(cli, source, message):
    Path("bad.py").write_text(source)
    assert message in cli("demodulators --plugin bad.py", code=2).stderr


def test_a_function_with_open_parameters():
    @mimodb.demodulator
    def constant(y, h, noise_var, constellation, **params):
        return np.full((len(y), 2), params["gain"] * params["count"] * len(params["word"]))

    assert str(parse("constant:word=Abc,gain=0.50,count=4.0")) == "constant:count=4,gain=0.5,word=abc"
    assert mimodb.demodulate("constant:word=abc,gain=0.5,count=4", [[0]], [[[1]]], 1).tolist() == [[6, 6]]


@pytest.mark.processes
def test_an_entry_point(cli, monkeypatch):
    Path("installed_plugin.py").write_text(EXAMPLE_PLUGIN.read_text())
    Path("mine-1.dist-info").mkdir()
    Path("mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
    Path("mine-1.dist-info/entry_points.txt").write_text("[mimodb.demodulators]\nmine = installed_plugin\n")
    monkeypatch.syspath_prepend(Path.cwd())
    load_entry_points.cache_clear()
    cli("enqueue --demod numpy-mmse --snr 0 --samples 1"), cli("run --workers 1")
    assert cli.json("status")[0]["done"] == 1


@pytest.mark.slow
def test_a_function_in_a_script_without_a_main_guard():
    Path("script.py").write_text(
        "import mimodb\n"
        "@mimodb.demodulator(name='Slicer', hard=True)\n"
        "def f(y, h, noise_var, constellation):\n"
        "    return -y.real\n"
        "with mimodb.open() as db:\n"
        "    db.enqueue(tx=1, rx=1, channel='awgn', modulation='bpsk', demod=['slicer', 'ml'], snr=0)\n"
        "    db.run(2)\n"
        "    print(db.sql('SELECT capacity FROM capacity_results').capacity.value_counts().tolist())\n"
    )
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "[2]\n"


def test_an_offset_changes_no_kind_of_result(db):
    @mimodb.demodulator
    def shifted(y, h, noise_var, constellation):
        return mimodb.demodulate("mmse", y, h, noise_var) + 100

    both = {"demod": ["mmse", "shifted"], "snr": 4}
    db.enqueue(kind="outage", epsilon=0.1, blocks=1, **both)
    with pytest.warns(match="designing|not centred on zero"):
        db.enqueue(kind="ber", code="ldpc:rate=1/2,length=100", frames=1, **both)
        db.run(2)
    for view, column, tolerance in [
        ("capacity", "capacity", 0.003),
        ("epsilon", "capacity", 0.03),
        ("ber", "fer", 0.04),
    ]:
        rows = db.sql(f"SELECT * FROM {view}_results").pivot(index="snr_db", columns="demodulator", values=column)
        assert (rows.mmse - rows.shifted).abs().max() < tolerance


@pytest.mark.processes
def test_a_function_stands_for_its_name(db):
    @mimodb.demodulator(name="mine")
    def by_layer(y, h, noise_var, constellation):
        return mimodb.demodulate("mmse", y, h, noise_var).reshape(len(y), 2, 2)

    table = db.compare(demod=[by_layer, "mmse"], tx=2, rx=2, rate=2, precision=0.3)
    assert set(table.demodulator) == {"mine", "mmse"} and table.gap_db.max() < 0.001
    assert list(db.rank(2, demod=by_layer).demodulator) == ["mine"]
    with pytest.raises(mimodb.MimodbError, match="is not a plug-in"):
        db.compare(demod=[lambda y, h, noise_var, constellation: y], rate=2)


class TensorWithGradients:
    """Behaves as a PyTorch tensor with gradients does, since PyTorch is too large to install for one test."""

    requires_grad = True

    def __init__(self, values):
        self.values = values

    def __array__(self, *_, **__):
        return self.numpy()

    def numpy(self, force=False):
        if not force:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad")
        return self.values

    def is_floating_point(self):
        return True

    def element_size(self):
        return self.values.itemsize


@pytest.mark.parametrize("shape", [(1, 6), (1, 3, 2), (1, 2, 3)])
def test_a_tensor_of_either_shape(shape):
    @mimodb.demodulator
    def learned(y, h, noise_var, constellation):
        return TensorWithGradients(np.arange(6.0).reshape(shape))

    if shape == (1, 2, 3):
        with pytest.raises(mimodb.MimodbError, match=r"\(1, 6\) or \(1, 3, 2\)"):
            mimodb.demodulate(learned, [[0]], [[[1, 1, 1]]], 1)
    else:
        assert mimodb.demodulate(learned, [[0]], [[[1, 1, 1]]], 1).tolist() == [[0, 1, 2, 3, 4, 5]]
