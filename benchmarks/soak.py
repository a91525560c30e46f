"""Runs every kind of experiment through random kills, suspensions and server restarts, on both databases.

    python benchmarks/soak.py [--faults 1000] [--seed 0]

Meanwhile other requests for the same points come and go: questions that reach their time limit, are interrupted or are
killed, and larger studies that are cancelled. Each database takes half of the faults. It exits 1 unless both end with
the tallies and estimates of an undisturbed run, apart from the samples that the questions have added.
"""

import argparse
import random
import signal
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
from common import command_line

import mimodb
from mimodb.simulation.frames import block_frames

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from postgres_server import PostgresServer
from support import contents

RUNS, LEASE = 3, 2
FAULTS = {"kill a run": 2, "terminate a run": 1, "kill a process": 3, "suspend a run": 10, "suspend a process": 4}
LENGTH = 400
CODED = {"kind": "ber", "code": f"ldpc:rate=1/2,length={LENGTH}", "demod": "mmse", "snr": [4, 5, 6]}
QUESTIONED, OTHER = "zf", "other"  # the demodulator that the questions are about, and the name of all other requests


def enqueue_round(db: mimodb.Database, seed: int) -> None:
    db.enqueue(demod=["map", "mmse", QUESTIONED, "cm-bound"], snr="0:2:8", samples=100_000, seed=seed)
    db.enqueue(kind="outage", demod=["ml", "mmse"], snr=[4, 8], rate=2, blocks=3000, seed=seed)
    db.enqueue(**CODED, frames=1000, frame_errors=100, seed=seed)
    with db._store.writing() as connection:  # small batches make for many commits, at which a fault can strike
        connection.exec_driver_sql("UPDATE tasks SET cost = 0.5")


class Fleet:
    """Some runs, which are started again whenever they end, and the faults that befall them."""

    def __init__(self, target: str, log: Path, server: PostgresServer | None, rng: random.Random) -> None:
        self._command = command_line(target, "run", "--watch", "--workers", 1, "--lease", LEASE)
        self._log, self._server, self._rng = log, server, rng
        self._runs = [self._start() for _ in range(RUNS)]
        self._suspended: list[tuple[float, psutil.Process]] = []
        self.struck = Counter[str]()

    def _start(self) -> psutil.Popen:
        with self._log.open("a") as log:
            return psutil.Popen(self._command, stderr=log)

    def resume(self, everyone: bool = False) -> None:
        for until, process in list(self._suspended):
            if everyone or time.monotonic() > until:
                self._suspended.remove((until, process))
                with suppress(psutil.NoSuchProcess):
                    process.resume()

    def strike(self) -> None:
        """Only runs that have got to work are struck, so that every fault counts."""
        self._runs = [run if run.poll() is None else self._start() for run in self._runs]
        weights = FAULTS | ({"restart the server": 1} if self._server else {})
        (fault,), run = self._rng.choices(list(weights), list(weights.values())), self._rng.choice(self._runs)
        with suppress(psutil.NoSuchProcess, IndexError):
            child = run.children()[0]
            victim = child if fault.endswith("process") else run
            if fault.startswith("suspend"):
                if victim.status() == psutil.STATUS_STOPPED:
                    return
                victim.suspend()
                pause = self._rng.uniform(0, 3 * LEASE) if self._rng.random() < 0.15 else self._rng.uniform(0, 0.3)
                self._suspended.append((time.monotonic() + pause, victim))
            elif self._server and fault.startswith("restart"):
                self._server.stop()
                self._server.start()
            elif fault.startswith("kill"):
                victim.kill()
            else:
                victim.terminate()
            self.struck[fault] += 1

    def stop(self) -> None:
        self.resume(everyone=True)
        for run in self._runs:
            with suppress(psutil.NoSuchProcess):
                run.kill()
            run.wait()


class OtherUsers:
    """Other users, whose requests share points with the study and then end in various ways."""

    def __init__(self, db: mimodb.Database, target: str, log: Path, rng: random.Random) -> None:
        self._db, self._target, self._log, self._rng = db, target, log, rng
        self._questions: list[psutil.Popen] = []
        self.acts = Counter[str]()

    def act(self, seed: int) -> None:
        """Start or end a question, or queue or cancel a study, on the points of this seed."""
        self._questions = [question for question in self._questions if question.poll() is None]
        choices = ["enqueue", "cancel"] + ["ask"] * (len(self._questions) < 2) * 2
        act = self._rng.choice(choices + ["interrupt a question", "kill a question"] * bool(self._questions))
        if act == "ask":
            words = "compare", "--demod", QUESTIONED, "--rate", 4, "--precision", 0.005, "--seed", seed, "--workers", 1
            limit = "--time-limit", self._rng.randint(2, 6), "--name", OTHER
            with self._log.open("a") as log:
                self._questions.append(psutil.Popen(command_line(self._target, *words, *limit), stdout=log, stderr=log))
        elif act == "enqueue":
            # At 4 dB this stops where the study does, so the estimates stay comparable.
            self._db.enqueue(**CODED | {"snr": [4, 7]}, frames=3000, frame_errors=100, seed=seed, name=OTHER)
        elif act == "cancel":
            self._cancel()
        else:
            question = self._rng.choice(self._questions)
            if time.time() < question.create_time() + 4:  # Python is still starting, and would print a traceback.
                return
            question.send_signal(signal.SIGINT if act.startswith("interrupt") else signal.SIGKILL)
        self.acts[act] += 1

    def _cancel(self) -> bool:
        """Cancel the other users' requests, and return whether there were any."""
        if exist := OTHER in set(self._db.status("requests").name):
            self._db.cancel(study=OTHER)
        return exist

    def leave(self) -> None:
        """End the questions, and delete the other users' requests with the points that only they had."""
        for question in self._questions:
            question.kill()
            question.wait()
        if self._cancel():
            self._db.delete(study=OTHER)


def soak(target: str, folder: Path, faults: int, server: PostgresServer | None, rng: random.Random) -> bool:
    start, rounds, log = time.monotonic(), 1, folder / "log"
    with mimodb.open(target) as db:
        enqueue_round(db, 0)
        fleet = Fleet(target, log, server, rng)
        others = OtherUsers(db, target, log, rng)
        try:
            while fleet.struck.total() < faults:
                time.sleep(rng.uniform(0, 0.8))
                fleet.resume()
                fleet.strike()
                if rng.random() < 0.25:
                    fleet.resume(everyone=True)
                    others.act(rounds - 1)
                requests = db.status("requests")
                if requests.unfinished[requests.name != OTHER].sum() < 60:
                    fleet.resume(everyone=True)  # on SQLite, one of them may hold the write lock
                    enqueue_round(db, rounds)
                    rounds += 1
        finally:
            fleet.stop()
            others.leave()
        under_fire, set_aside = db.status().done[0], db.retry()
        db.run(lease=LEASE)
        totals = db.status().iloc[0]
    with mimodb.open(folder / "undisturbed.sqlite") as db:
        for seed in range(rounds):
            enqueue_round(db, seed)
        db.run()
    is_same = _agree(_counted(target), _counted(folder / "undisturbed.sqlite"))
    is_clean = "Traceback" not in log.read_text() and totals.queued + totals.running + totals.failed == 0
    print(f"{'PostgreSQL' if server else 'SQLite'}: {dict(fleet.struck)} in {time.monotonic() - start:.0f} s")
    print(f"  other requests: {dict(others.acts)}")
    print(f"  {under_fire} of {totals.done} blocks stored under fire; {set_aside} set aside and retried")
    print(f"  results {'identical' if is_same else 'DIFFER'}", flush=True)
    if not is_clean:
        print(f"  UNFINISHED, OR A TRACEBACK:\n{totals}\n{log.read_text()[-5000:]}")
    return is_same and is_clean


def _agree(results: dict, expected: dict) -> bool:
    """Return whether the results have every expected tally, and the expected estimates where no question added any."""

    def unquestioned(rows: list[tuple]) -> list[tuple]:
        return [row for row in rows if QUESTIONED not in row]

    views = expected.keys() - {"tallies"}
    has_tallies = expected["tallies"].items() <= results["tallies"].items()
    return has_tallies and all(unquestioned(results[view]) == unquestioned(expected[view]) for view in views)


def _counted(target: str | Path) -> dict[str, object]:
    """Without the BER blocks past a point's stopping rule: none counts, and timing decides which get done."""
    found = contents(target)
    with mimodb.open(target) as db:
        past = db.sql(
            "SELECT key, block FROM (SELECT p.key, t.block, e.frames, row_number() OVER "
            "(PARTITION BY t.point_id ORDER BY t.block) AS place FROM tallies t JOIN points p ON p.id = t.point_id "
            f"JOIN ber_estimates e ON e.point_id = p.id) AS blocks WHERE place * {block_frames(LENGTH)} > frames"
        )
    for key in past.itertuples(index=False, name=None):
        del found["tallies"][key]
    return found


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, half = random.Random(options.seed), options.faults // 2
    warnings.simplefilter("ignore", mimodb.MimodbWarning)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second, PostgresServer() as server:
        on_postgres = soak(server.create("soak"), Path(first), options.faults - half, server, rng)
        on_sqlite = soak(f"{second}/soak.sqlite", Path(second), half, None, rng)
    return 0 if on_postgres and on_sqlite else 1


if __name__ == "__main__":
    sys.exit(main())
