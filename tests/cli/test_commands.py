import csv
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from postgres_server import PASSWORD, free_port

GOOD = "enqueue --demod mmse --snr 0"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("enqueue --demod mmes --snr 0", "did you mean 'mmse'"),
        ("enqueue --snr 0", "'demod' is required"),
        ("enqueue --demod mmse --snr 10:1:0", "start ≤ stop"),
        ("enqueue --demod mmse --snr 0:0:10", "positive step"),
        ("enqueue --demod mmse --snr=", "start:step:stop"),
        ("enqueue --demod mmse --snr nan", "finite"),
        ("enqueue --demod mmse --snr 0:0,5:3", "decimal points"),
        ("enqueue --demod mmse --snr 0:1e-9:3", "at most 2000"),
        ("enqueue --demod mmse --snr 101", "-50 to 100"),
        (f"{GOOD} --modulation 16qma", "did you mean '16qam'"),
        (f"{GOOD} --channel rice", "'k' is required"),
        (f"{GOOD} --channel kronecker:tx=2", "less than or equal to 1"),
        (f"{GOOD} --channel awgn --tx 2", "must be equal"),
        (f"{GOOD} --tx 65", "less than or equal to 64"),
        (f"{GOOD} --samples 0", "greater than or equal to 1"),
        (f"{GOOD} --samples 1e9 --snr 1:1:60", "at most 2,000,000 blocks"),
        (f"{GOOD} --demod zf --rx 2", "at least as many receive"),
        (f"{GOOD} --demod map --tx 8 --rx 8 --modulation 16qam", "at most 2^24"),
        (f"{GOOD} --demod ml --tx 16 --rx 16 --modulation 256qam", "at most 2^48"),
        (f"{GOOD} --demod maxlog --tx 8 --rx 1 --modulation 16qam", "beyond rx"),
        (f"{GOOD} --pilots 4", "at least 5 pilots"),
        (f"{GOOD} --known-noise", "needs --pilots"),
        (f"{GOOD} --demod cm-bound --pilots 8", "perfect CSI only"),
        (f"{GOOD} --rate 2", "needs --kind outage"),
        (f"{GOOD} --kind outage --rate 8", "below R0 = 8"),
        (f"{GOOD} --kind outage --rate nan", "finite"),
        (f"{GOOD} --kind ber", "needs --code"),
        (f"{GOOD} --kind ber --code ldpc:rate=0.95,length=1000", "1/5 to 9/10"),
        (f"{GOOD} --kind ber --code ldpc:rate=9/10,length=100", "too short"),
        (f"{GOOD} --kind ber --code alist:gone.alist", "cannot read gone.alist"),
        (f"--db nowhere/x.sqlite {GOOD}", "cannot create"),
        (f"--db mysql://x/y {GOOD}", "postgresql://"),
        ("study quik", "did you mean 'quick'"),
        ("study quick --workers 0", "--workers must be"),
        *(
            (line, "no mimodb database at")
            for line in ("status", "rank", "report", "claims", "sql SELECT", "run", "export")
        ),
    ],
)
def test_a_mistake_exits_2_with_its_cause_and_writes_nothing(cli, line, message):
    result = cli(line, code=2)
    assert message in result.stderr and not result.stdout
    assert not list(Path().iterdir())


def test_a_whole_session_in_every_format(cli, target, monkeypatch):
    monkeypatch.setenv("MIMODB_DB", target)
    flags = "enqueue --demod mmse --demod ml --snr=-4:4:12 --samples"
    assert "10 new, 0 already known" in cli(f"{flags} 1").stdout
    assert cli.json("status")[0]["queued"] == 10 and "no capacity results" in cli("rank", code=2).stderr
    cli("run")
    assert "10 already known" in cli(f"{flags} 25000").stdout and "10 topped up" in cli(f"{flags} 25001").stdout
    assert "Cancelled 5" in cli("cancel --demod ML").stdout and "Cancelled 5" in cli("cancel").stdout
    rows = cli.json("rank --rate 2 --rate 7 --modulation QPSK")
    assert [(row["rate"], row["rank"], row["demodulator"]) for row in rows[:2]] == [(2, 1, "mmse"), (2, 2, "ml")]
    table = list(csv.DictReader(cli("rank --rate 2 --rate 7 --format csv").stdout.splitlines()))
    assert float(table[0]["snr_db"]) == rows[0]["snr_db"]
    assert "4x4 4-QAM, Rayleigh, at 4 bpcu" in cli("rank").stdout
    assert "below R0 = 8" in cli("rank --rate 8", code=2).stderr
    assert "there are 4x4 4-QAM" in cli("rank --tx 2", code=2).stderr
    query = "SELECT sum(samples) AS n, '50%:x' AS text FROM capacity_results WHERE demodulator LIKE 'mm%';"
    assert cli.json("sql", query) == [{"n": 125_000, "text": "50%:x"}]
    assert {row["status"] for row in cli.json("claims")} >= {"reproduced", "no data"}
    assert "reproduced" in cli("claims").stdout and "10 done" in cli("status").stdout


def test_demodulators_lists_parameters_defaults_and_limits(cli):
    rows = {row["name"]: row for row in cli.json("demodulators")}
    assert rows["lsd"]["parameters"].startswith("size=8 (1 to 65536)") and rows["zf"]["limits"] == "tx ≤ rx"
    assert "qr=thin (thin or full)" in cli("demodulators").stdout


@pytest.mark.parametrize("kind", ["text", "one byte", "sqlite"])
def test_another_programs_file_is_refused_unchanged(cli, kind):
    if kind == "sqlite":
        with closing(sqlite3.connect("other")) as connection:
            connection.execute("CREATE TABLE notes (text)")
    else:
        Path("other").write_text("x" * (1 if kind == "one byte" else 5000))
    before = Path("other").read_bytes()
    for line in (GOOD, "status", "db upgrade", "run --watch"):
        assert "no mimodb database" in cli(f"--db other {line}", code=2).stderr
    assert Path("other").read_bytes() == before


def test_passwords_never_appear(cli, postgres):
    url, closed = postgres.create("secretive"), f"127.0.0.1:{free_port()}"
    cli(f"--db {url} {GOOD} --samples 1")
    outputs = [cli(f"--db {url} run"), cli(f"--db {url} rank"), cli(f"--db {url} report")]
    for bad in [
        f"postgresql://me:{PASSWORD}@{closed}/x",
        f"postgresql://me@{closed}/x?password={PASSWORD}",
        f"postgresql://me:a@{PASSWORD}@{closed}/x",
        f"postgresql:/me:{PASSWORD}@{closed}/x",
        url.replace(PASSWORD, f"{PASSWORD}-wrong"),
    ]:
        outputs += [cli("--db", bad, "status", code=2), cli("merge", bad, code=2)]
    assert (
        "--db postgresql://postgres:***" in outputs[1].stderr.replace("'", "") and "cannot reach" in outputs[3].stderr
    )
    assert (
        not any(PASSWORD in each.output for each in outputs) and PASSWORD not in Path("reports/index.html").read_text()
    )


@pytest.mark.parametrize(
    ("line", "unneeded"),
    [
        ("--help", "numpy sqlalchemy pydantic"),
        ("status", "numpy pandas alembic mimodb.options.model"),
        ("rank", "numba matplotlib"),
    ],
)
def test_light_commands_import_nothing_heavy(cli, line, unneeded):
    cli(f"{GOOD} --samples 1"), cli("run --workers 1")
    trace = subprocess.run([sys.executable, "-X", "importtime", "-m", "mimodb", line], capture_output=True, text=True)
    imported = {row.split("|")[-1].strip() for row in trace.stderr.splitlines()}
    assert trace.returncode == 0 and "typer" in imported and not imported & {"click", *unneeded.split()}
