"""What a newcomer types without reading the manual."""

import shutil
from pathlib import Path

import pytest
from support import ROOT
from typer.testing import CliRunner

from mimodb.cli import app


@pytest.fixture
def released(cli):
    shutil.copy(ROOT / "tests/releases/1.0/results.sqlite", "mimodb.sqlite")
    cli("db upgrade")


def test_db_goes_before_or_after_the_command(cli):
    cli("enqueue --demod zf --snr 0 --db mine.sqlite"), cli("db upgrade --db mine.sqlite")
    assert cli.json("--db other.sqlite status --db mine.sqlite") == cli.json("--db mine.sqlite status")
    for line in ("export --db mine.sqlite histogram", "export histogram --db mine.sqlite"):
        assert "no LLR histograms" in cli(line, code=2).stderr
    assert not Path("mimodb.sqlite").exists()


def test_lists_and_ranges_sweep_and_filter(cli):
    cli("enqueue --demod lmmse,zf --tx 2,4 --pilots 5:1:8 --channel rayleigh,kronecker:rx=0:0.3:0.9 --snr 0")
    cli("enqueue --demod lsd:size=2:2:6 --modulation 4qam,16qam --seed 1:1:2 --snr 0")
    counts = {
        "": 2 * 2 * 4 * 5 + 12,
        "--channel kronecker": 64,
        "--channel kronecker:rx=0.3,0.9 --demod lmmse": 16,
        "--channel kronecker:tx=0 --tx 2 --pilots 5,6": 4,
        "--demod lsd:size=2,4,zf --seed 2": 4,
    }
    assert {flags: len(cli.json(f"list {flags}")) for flags in counts} == counts
    assert "one number or several" in cli("enqueue --demod zf --snr 0 --samples 25,500", code=2).stderr


def test_tables_fit_80_columns(cli, released, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    cli("enqueue --tx 2 --rx 2 --modulation 16qam --labeling sp --demod flip:start=lr-mmse-hard --snr 0:8:24")
    cli("run --workers 1")
    lines = "recommend --rate 6 --rx 2", "rank", "rank --epsilon 0.1", "list", "claims", "demodulators", "status"
    for line in (*lines, "quantise --bits 3", "enqueue --help"):
        assert 20 < max(map(len, cli(line).stdout.splitlines())) <= 80, line


def test_help_comes_in_panels(cli):
    assert all(f"─ {panel} ─" in cli("enqueue --help").stdout for panel in ("Link", "Budget", "Outage", "BER"))


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("enqueue --demod mmse,zf", ["mmse,zf", "mmse,zf-hard"]),
        ("rank --demod sca", ["scaled:gain=2"]),
        ("enqueue --modulation 1", ["16qam", "1024qam"]),
        ("rank --channel r", ["rayleigh", "rice"]),
        ("report --study e", ["every kind"]),
        ("study q", ["quick", "queue.toml"]),
    ],
)
def test_completion(released, typed, offered):
    Path("queue.toml").touch()
    shell = {
        "_MIMODB_COMPLETE": "complete_bash",
        "COMP_WORDS": f"mimodb {typed}",
        "COMP_CWORD": str(len(typed.split())),
    }
    assert CliRunner().invoke(app, env=shell, prog_name="mimodb").stdout.splitlines() == offered
