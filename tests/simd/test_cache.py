import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from support import ROOT, as_reader, succeeds

from mimodb.simd import clock

pytestmark = pytest.mark.slow
KERNEL = (
    "from mimodb.measure.bins import SHIFT\nfrom mimodb.simd import kernel\n\n@kernel\ndef shift():\n    return SHIFT\n"
)
SCRIPT = "from mimodb.trial import shift; print(shift(), len(shift.stats.cache_hits), shift.stats.cache_path)"


def test_a_read_only_install_never_runs_the_kernels_of_another_release_or_cpu(tmp_path):
    package = Path(shutil.copytree(ROOT / "mimodb", "site/mimodb", ignore=shutil.ignore_patterns("__pycache__")))
    (package / "trial.py").write_text(KERNEL)
    for folder in (package, *(path for path in package.rglob("*") if path.is_dir())):
        folder.chmod(0o555)

    def run(**more):
        env = (
            os.environ | {"PYTHONPATH": "site", "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "home")} | more
        )
        return subprocess.check_output([sys.executable, "-c", SCRIPT], env=env, text=True, preexec_fn=as_reader).split()

    first = run()
    assert first[:2] == ["19", "0"] and Path(first[2]).is_relative_to(tmp_path / "home")
    assert run() == run(NUMBA_CACHE_LOCATOR_CLASSES="UserWideCacheLocator") == ["19", "1", first[2]]
    bins = package / "measure/bins.py"
    bins.write_text(bins.read_text().replace("SHIFT = 19", "SHIFT = 20"))
    upgraded = run()
    assert upgraded[:2] == ["20", "0"] and run(NUMBA_CPU_NAME="generic")[2] not in (first[2], upgraded[2])
    assert run(XDG_CACHE_HOME=str(package.resolve()))[0] == "20"


def test_copies_of_the_package_share_a_kernel_until_its_source_differs(tmp_path):
    def run(site, module="trial", edited="version.py"):
        package = Path(shutil.copytree(ROOT / "mimodb", f"{site}/mimodb", ignore=shutil.ignore_patterns("__pycache__")))
        (package / f"{module.replace('.', '/')}.py").write_text(KERNEL)
        (package / edited).write_text((package / edited).read_text() + "# edited\n")
        env = os.environ | {"PYTHONPATH": site, "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        script = SCRIPT.replace("trial", module)
        return subprocess.check_output([sys.executable, "-c", script], env=env, text=True).split()

    _, loaded, folder = run("first")
    assert loaded == "0" and Path(folder).parent == tmp_path / "kernels"
    assert run("second", edited="cli/program.py") == ["19", "1", folder]
    for _, loaded, other_folder in (run("third", edited="simd/elementary.py"), run("moved", module="phy.trial")):
        assert loaded == "0" and other_folder != folder


def test_a_module_that_is_edited_and_reloaded_is_compiled_again(tmp_path):
    Path("trial.py").write_text(KERNEL.replace("return SHIFT", "return 1"))
    script = (
        "import importlib, pathlib, trial; print(trial.shift()); source = pathlib.Path('trial.py'); "
        "source.write_text(source.read_text().replace('return 1', 'return 22')); print(importlib.reload(trial).shift())"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    assert subprocess.check_output([sys.executable, "-c", script], env=env, text=True).split() == ["1", "22"]


def test_compiling_is_no_part_of_the_working_time(monkeypatch):
    spent = []
    monkeypatch.setattr(clock, "_thread_clock", lambda: sum(spent))

    def step():
        pass

    @numba.extending.overload(step)
    def while_compiling():
        spent.append(0.25)
        return step

    before = clock.working_time()
    numba.njit(lambda: step())()
    spent.append(2)
    assert sum(spent) > 2 and clock.working_time() - before == pytest.approx(2)


def test_compiling_is_announced_once_even_by_workers_and_never_again(spawn, tmp_path):
    def errors(*words):
        return succeeds(spawn(*words, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}))

    succeeds(spawn("enqueue", "--demod", "mmse", "--snr", "0,1", "--samples", 1000))
    assert errors("run", "--workers", 2).count("compiling") == 1
    assert "compiling" not in errors("enqueue", "--demod", "zf", "--snr", 0)


SQUARE = """
import resource, signal, sys
from mimodb.simd import kernel

@kernel
def square(x):
    return x * x

if "full" in sys.argv:
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))  # room for an index, but none for machine code
for value in (1.5, 3) if "reversed" in sys.argv else (3, 1.5):
    print(square(value))
print(len(square.stats.cache_hits))
"""


def overwrite_the_middle(path):
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 4] + bytes(64) + data[len(data) // 4 + 64 :])


def test_a_damaged_or_full_cache_costs_one_note_and_no_result(tmp_path):
    Path("square.py").write_text(SQUARE)

    def run(*words):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        done = subprocess.run(
            [sys.executable, "square.py", *words], env=env, capture_output=True, text=True, check=True
        )
        *squares, loaded = done.stdout.split()
        assert sorted(squares) == ["2.25", "9"]
        return int(loaded), done.stderr.count(str(tmp_path / "kernels"))

    assert run("full") == (0, 1) and run() == (0, 0)
    for pattern, damage in [("*.nbc", overwrite_the_middle), ("*.nbi", lambda path: path.write_bytes(b""))]:
        for path in Path("kernels").rglob(pattern):
            damage(path)
        assert run() == (0, 1) and run() == (2, 0)
    next(Path("kernels").rglob("*.nbi")).unlink()
    assert run("full", "reversed") == (0, 1) and run() == (0, 0)  # the index named each other's files
