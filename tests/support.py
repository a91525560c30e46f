"""Helpers that several test files share."""

import ctypes
import os
import pickle
import time
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np
import pytest
from scipy.special import roots_hermitenorm
from typer.main import get_command

import mimodb
from mimodb.cli import app
from mimodb.coding.decoder import propagate
from mimodb.coding.rules import Decoding
from mimodb.options.names import RESULT_VIEWS

ROOT = Path(__file__).parent.parent
AWKWARD = ["<b>x</b>", "=1+1", "_a_b%", "$x", r"$\frac$</script>", "μσ→≥ 中文 é" + "W" * 40]
EXAMPLE_PLUGIN = ROOT / "examples" / "numpy_mmse.py"


class InlineExecutor:
    """Runs jobs in the test's own process, which saves the second or two that starting a real one takes."""

    processes = slots = 1

    def __init__(self, *_):
        pass

    def submit(self, job, load, done):
        sent = pickle.loads(pickle.dumps(job))
        done(sent({digest: load(digest) for digest in job.digests}))

    def abandon(self, job):
        pass

    def close(self):
        pass


@contextmanager
def computing_inline():
    with (
        patch("mimodb.worker.run.LocalExecutor", InlineExecutor),
        patch("mimodb.worker.trials.LocalExecutor", InlineExecutor),
    ):
        yield


def in_ci_only_on(database):
    """Runs a long test on this kind of database in CI, and on the other one among the studies."""
    kinds = [pytest.param(kind, marks=[] if kind == database else pytest.mark.study) for kind in ("sqlite", "postgres")]
    return pytest.mark.parametrize("target", kinds, indirect=True)


def contents(target):
    """Every tally and every estimate, without the ids and timings that may differ between equal databases."""
    with mimodb.open(target) as db:
        tallies = db.sql("SELECT p.key, t.block, t.data FROM tallies t JOIN points p ON p.id = t.point_id")
        found = {"tallies": {(key, block): bytes(data) for key, block, data in tallies.itertuples(index=False)}}
        for view in RESULT_VIEWS:
            rows = db.sql(f"SELECT * FROM {view}").drop(columns="point_id").astype(object).fillna(-1)
            found[view] = sorted(rows.itertuples(index=False, name=None))
    assert found["tallies"]
    return found


def computed(target, *requests, workers=1, **settings):
    with mimodb.open(target) as db:
        for request in requests or [{}]:
            db.enqueue(**request, **settings)
        assert db.run(workers).failed == 0
    return contents(target)


def decode(matrix, llrs, iterations, scale=0.0, offset=0.0):
    """The LLRs after decoding."""
    beliefs = -np.array(llrs, np.float32).clip(-1e4, 1e4)
    propagate(matrix, beliefs, Decoding(iterations, scale, offset))
    return -beliefs


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.03)
    return result


def gaussian_llr_capacity(mean):
    """I(c; Λ) by quadrature, where Λ is normal with this mean and twice that variance."""
    nodes, weights = roots_hermitenorm(120)
    return 1 - weights @ np.logaddexp(0, -mean - np.sqrt(2 * mean) * nodes) / weights.sum() / np.log(2)


def gaussian_llrs(shape, mean, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, shape, np.uint8)
    return bits, ((2.0 * bits - 1) * mean + np.sqrt(2 * mean) * rng.normal(size=shape)).astype(np.float32)


def command_tree():
    """Every command and subcommand, by the words that call it."""

    def walk(name, command):
        yield name, command
        for word, inner in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {word}".strip(), inner)

    return dict(walk("", get_command(app)))


def as_reader():
    """For `preexec_fn`: makes even root obey file permissions, by dropping CAP_DAC_OVERRIDE."""
    if os.geteuid() == 0:
        assert ctypes.CDLL(None).prctl(24, 1, 0, 0, 0) == 0


def succeeds(process):
    _, errors = process.communicate(timeout=240)
    assert process.returncode == 0 and "Traceback" not in errors and "database is locked" not in errors, errors
    return errors


def execute(db, *statements):
    with db._store.writing() as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def written(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name)


def save_v73(path, **variables):
    """As MATLAB does. A dict is a struct, and a list a cell array."""

    def put(group, name, value):
        if isinstance(value, dict):
            for field, inner in value.items():
                put(group.require_group(name), field, inner)
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            group[name] = np.array([[put(store, str(len(store)), each).ref] for each in value], h5py.ref_dtype)
        else:
            data = np.ascontiguousarray(np.atleast_2d(value).T)
            group[name] = data.view([("real", float), ("imag", float)]) if data.dtype == complex else data
        group[name].attrs["MATLAB_class"] = np.bytes_({dict: "struct", list: "cell"}.get(type(value), "double"))
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
