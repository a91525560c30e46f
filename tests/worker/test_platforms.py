"""What Windows and macOS lack or spell differently, as far as Linux can imitate it."""

import os
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np
import pytest
from support import ROOT, succeeds

import mimodb
from mimodb.store.engines import sqlite_uri

NOT_LINUX = """
import os, signal
for name in ("SIGALRM", "ITIMER_REAL", "setitimer", "alarm"):
    delattr(signal, name)
del os.sched_getaffinity, os.geteuid
"""
SLEEPING = """
import time, mimodb

@mimodb.demodulator
def sleeping(y, h, noise_var, constellation):
    time.sleep(1000 * (len(y) > 1000))
    return y.view(float)
"""


@pytest.mark.slow
def test_a_block_timeout_without_posix_signals_and_in_an_ascii_locale(spawn):
    Path("sitecustomize.py").write_text(NOT_LINUX)
    Path("sleeping.py").write_text(SLEEPING)
    path = os.pathsep.join([str(Path.cwd()), str(ROOT)])
    env = os.environ | {"PYTHONPATH": path, "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    succeeds(
        spawn(
            "enqueue",
            "--kind=ber",
            "--mcs=3",
            "--prbs=1",
            "--channel=tdl:profile=a30",
            "--demod=mmse",
            "--snr=0",
            "--dry-run",
            env=env,
        )
    )
    succeeds(spawn("enqueue", "--demod=sleeping,zf", "--snr=0", "--samples=1", "--plugin=sleeping.py", env=env))
    errors = spawn("run", "--block-timeout=1", "--plugin=sleeping.py", env=env).communicate()[1]
    assert "1 block of sleeping is set aside: a block took longer" in errors and "zf" not in errors


def test_the_uris_of_drives_and_shares_have_no_host():
    assert sqlite_uri(PureWindowsPath(r"C:\a b\x.db")) == "file:///C:/a%20b/x.db"
    assert sqlite_uri(PureWindowsPath(r"\\server\share\x.db")) == "file:////server/share/x.db"
    assert sqlite_uri(PurePosixPath("/a?/x.db")) == "file:///a%3F/x.db"


def test_a_windows_path_keeps_its_drive_and_backslashes(db):
    np.save(r"C:\Users\Me\new h.npy", np.ones((3, 4, 4)))
    with pytest.warns(mimodb.MimodbWarning, match="3 channels"):
        assert db.enqueue(demod="zf", snr=0, channel=r"file:C:\Users\Me\new h.npy", dry_run=True).points == 1
