import json
import os
import subprocess
import sys
import time
import uuid
from contextlib import nullcontext
from functools import partial
from pathlib import Path

# Numba reads this when it is imported. The processes that tests start inherit it, so even those that run a copy of
# the package load the kernels that any other test has compiled.
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).resolve().parent.parent / ".kernel_cache"))

import psutil
import pytest
from hypothesis import settings
from postgres_server import PostgresServer, free_port
from support import InlineExecutor, computing_inline
from typer.testing import CliRunner

import mimodb
from mimodb.cli import app
from mimodb.demod import plugin
from mimodb.demod.registry import REGISTRY
from mimodb.phy.estimators import ESTIMATORS

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test has a folder of its own, and leaves no plug-in behind."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MIMODB_DB", raising=False)
    registries = [
        (registry, dict(registry)) for registry in (REGISTRY, ESTIMATORS, plugin.REGISTRATIONS, plugin.PLUGIN_FUNCTIONS)
    ]
    yield
    for registry, entries in registries:
        registry.clear()
        registry.update(entries)
    plugin._SOURCES.clear()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Only tests marked `processes` or `slow`, and spawned commands, compute in real processes."""
    with (
        nullcontext() if item.get_closest_marker("processes") or item.get_closest_marker("slow") else computing_inline()
    ):
        return (yield)


class WorkClock:
    """A monotonic clock on which a block takes a second, and each reading a moment, on any machine."""

    def __init__(self, now):
        self.now, self.blocks, self.real = now, 0, None

    def __call__(self):
        self.now += 1e-5
        return self.real() if self.real else self.now

    def count(self, job):
        blocks = len(getattr(job, "tasks", ()))
        self.now, self.blocks = self.now + blocks, self.blocks + blocks


def replace_clock(old, new):
    """Replace `time.monotonic`, also in the modules of mimodb that have imported it by name."""
    for name, module in list(sys.modules.items()):
        if (name == "time" or name.startswith("mimodb.")) and vars(module).get("monotonic") is old:
            module.monotonic = new


@pytest.fixture
def work_clock(monkeypatch):
    """Makes time limits count blocks, in a test that computes in its own process."""
    clock, real, submit = WorkClock(time.monotonic()), time.monotonic, InlineExecutor.submit
    monkeypatch.setattr(InlineExecutor, "submit", lambda self, job, *more: clock.count(job) or submit(self, job, *more))
    monkeypatch.setattr("mimodb.store.queue._BATCH_TASKS", 1)  # batches would follow the speed of the machine
    replace_clock(real, clock)
    yield clock
    replace_clock(clock, real)
    clock.real = real  # for any library that was first imported meanwhile, and has kept this clock


@pytest.fixture(scope="session")
def postgres():
    with PostgresServer() as server:
        yield server


@pytest.fixture
def new_target(request, tmp_path):
    def make(kind):
        name = f"db_{uuid.uuid4().hex}"
        return (
            str(tmp_path / f"{name}.sqlite") if kind == "sqlite" else request.getfixturevalue("postgres").create(name)
        )

    return make


@pytest.fixture(params=["sqlite", "postgres"])
def target(request, new_target):
    """The path or URL of a database that is still empty."""
    return new_target(request.param)


@pytest.fixture
def any_db(target):
    with mimodb.open(target) as database:
        yield database


@pytest.fixture
def db():
    """The default SQLite file, which the commands use too."""
    with mimodb.open() as database:
        yield database


@pytest.fixture
def cli():
    """Runs a command in this process, and checks its exit code."""

    def run(line, *more, code=0, answer=None):
        result = CliRunner().invoke(app, [*line.split(), *map(str, more)], input=answer, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    run.json = lambda line, *more: json.loads(run(line, *more, "--format", "json").stdout)
    return run


@pytest.fixture
def spawn():
    """Starts a command as a real process, which does not outlive the test."""
    started = []

    def start(*words, module="mimodb", **options):
        command = [sys.executable, "-m", module, *map(str, words)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": dict(os.environ)}
        started.append(psutil.Popen(command, **pipes | options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.kill()
        process.communicate()


class DaskCluster:
    """A scheduler and its workers as real processes, on loopback."""

    def __init__(self, spawn):
        port, self.workers = free_port(), []
        loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        self._spawn = partial(spawn, *loopback, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._spawn("--port", port, module="distributed.cli.dask_scheduler")

    def add_worker(self, threads=1, **options):
        words = self.address, "--no-nanny", "--nthreads", threads
        self.workers.append(self._spawn(*words, module="distributed.cli.dask_worker", **options))
        return self.workers[-1]

    def wait(self):
        from distributed import Client

        with Client(self.address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(len(self.workers), timeout=120)


@pytest.fixture
def dask_cluster(spawn):
    return DaskCluster(spawn)
