"""What `enqueue` says that work will cost. How well it foresees real times is for `benchmarks/planning.py`."""

from pathlib import Path

import numpy as np
import pytest
from support import contents, execute

import mimodb
from mimodb.planning.stopwatch import sample_adaptively

SMALL = {"demod": "zf", "snr": [0, 1], "samples": 25_000}


def test_a_dry_run_says_what_enqueue_would_do_and_writes_nothing(any_db, target):
    foreseen = any_db.enqueue(dry_run=True, **SMALL)
    assert not list(Path().iterdir()) and foreseen.cpu_seconds > 0
    with pytest.raises(mimodb.MimodbError):
        any_db.status()
    assert any_db.enqueue(**SMALL) == foreseen
    assert any_db.status().cpu_seconds[0] == pytest.approx(foreseen.cpu_seconds)
    any_db.run()
    before, more = contents(target), SMALL | {"snr": [0, 1, 2], "samples": 75_000, "name": "more"}
    foreseen = any_db.enqueue(dry_run=True, **more)
    assert (
        contents(target) == before and any_db.status().queued[0] == 0 and any_db.sql("SELECT * FROM study_points").empty
    )
    assert (foreseen.new, foreseen.topped_up, foreseen.blocks) == (1, 2, 7) and any_db.enqueue(**more) == foreseen


def test_stored_timings_count_and_an_hour_gets_a_warning(db, cli):
    db.enqueue(**SMALL | {"demod": "map"})
    db.run()
    execute(db, "UPDATE tallies SET demod_seconds = 1000")
    result = cli("enqueue --demod map,zf --snr 0,1 --samples 100000")
    assert "map on 4x4 4-QAM, Rayleigh: 100 min" in result.stderr and "kbest:k=16 would take" in result.stderr
    assert "zf on" not in result.stderr and "about 100 min of CPU time" in result.stdout
    assert "about 100 min" in cli("status").stdout
    assert cli.json("enqueue --demod map --snr 0 --samples 125000 --dry-run")[0]["cpu_seconds"] == pytest.approx(
        1000, 0.01
    )


def test_the_warning_suggests_clipping_in_place_of_the_exact_search(db, cli):
    db.enqueue(**SMALL | {"demod": "maxlog", "modulation": "64qam", "snr": 30})
    db.run()
    execute(db, "UPDATE tallies SET demod_seconds = 1000")
    assert "maxlog:clip=8 would take" in cli("enqueue --demod maxlog --modulation 64qam --snr 30 --dry-run").stderr


def test_blocks_that_a_ber_point_will_not_reach_do_not_count(db):
    request = {"kind": "ber", "demod": "zf", "code": "ldpc:rate=1/2,length=400", "no_correction": True, "dry_run": True}
    lost, safe = ([db.enqueue(snr=snr, frames=n, **request).cpu_seconds for n in (1e3, 1e5)] for snr in (0, 20))
    assert lost[1] == pytest.approx(lost[0]) and safe[1] > 90 * safe[0]


def test_a_steep_cost_is_followed_with_few_trials():
    snrs, tried = list(range(-10, 31)), []

    def cost(snr_db):
        return 1 + 1000 / (1 + np.exp(snr_db / 2))

    found = sample_adaptively(snrs, lambda snr_db: tried.append(snr_db) or cost(snr_db), {})
    assert len(tried) <= 8 and found.sum() == pytest.approx(sum(map(cost, snrs)), rel=0.3)


@pytest.mark.slow
def test_a_search_that_does_not_end_is_cut_short_and_named(db, monkeypatch):
    monkeypatch.setattr("mimodb.planning.stopwatch._SECONDS_AN_SNR", 0.5)
    with pytest.warns(mimodb.MimodbWarning, match=r"(?s)above all for\n  ml on 8x8 64-QAM.*kbest"):
        added = db.enqueue(tx=8, rx=8, modulation="64qam", channel="kronecker:tx=0.9,rx=0.9", demod="ml", snr=10)
    assert added.blocks == 50 and added.cpu_seconds > 3600
