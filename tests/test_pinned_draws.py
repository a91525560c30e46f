"""Today's code draws the same random numbers as the release did, so that new blocks can top up stored results."""

import io
import shutil
from itertools import pairwise

import numpy as np
import pytest
from support import ROOT, execute

import mimodb
from mimodb.simulation import streams as draw
from mimodb.worker import jobs

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")

_TALLIES = """
    SELECT p.key, t.block, t.data, l.channel FROM tallies t JOIN points p ON p.id = t.point_id
    JOIN curves c ON c.id = p.curve_id JOIN links l ON l.id = c.link_id WHERE c.version != 'import'"""
# Another kind of CPU rounds differently, which moves a few LLRs to the next bin. Other draws move every figure by
# its sampling error, which the last test shows to be noticed.
_ROUNDING = 0.02


def recomputed_pairs(release):
    """Return every simulated tally of the frozen database with the one that is computed in its place today."""
    shutil.copytree(ROOT / "tests/releases" / release, ".", dirs_exist_ok=True)
    jobs._last_draw.key = None
    with mimodb.open("results.sqlite") as db:
        db.upgrade()
        released = db.sql(_TALLIES)
        execute(db, "DELETE FROM tallies", "UPDATE points SET blocks_done = 0, frame_errors_seen = 0")
        db.enqueue("study.toml", plugin="plugin.py")
        assert db.run(1).failed == 0
        pairs = released.merge(db.sql(_TALLIES), on=["key", "block", "channel"])
    return list(zip(pairs.channel, pairs.data_x, pairs.data_y, strict=True))


def differences(channel, released, today):
    """Return the names of the arrays in which two tallies differ by more than rounding."""
    old, new = (dict(np.load(io.BytesIO(data))) for data in (released, today))
    if "packed" in old:
        levels = [[each["packed"][a:b].tobytes() for a, b in pairwise(each["ends"])] for each in (old, new)]
        return [name for pair in zip(*levels, strict=True) for name in differences(channel, *pair)]
    if channel.startswith("file:"):  # whose 40 matrices alias with the groups, so its vectors are now shuffled
        del old["sketch"]
    if "bins" in old:
        for tally in (old, new):
            counts = np.zeros((*tally["counts"].shape[:2], 8192))
            counts[..., tally.pop("bins")] = tally["counts"]
            tally["counts"] = counts
    return [name for name in old if not is_close(old[name].astype(float), new[name].astype(float))]


def is_close(old, new):
    if old.ndim == 0:
        return new == pytest.approx(old, rel=1e-4)
    return old.shape == new.shape and np.abs(old - new).sum() <= _ROUNDING * np.abs(old).sum()


@pytest.mark.parametrize(("release", "tallies"), [("1.1", 20), ("1.2", 27)])
def test_every_released_tally_is_computed_again(release, tallies):
    assert [differences(*pair) for pair in recomputed_pairs(release)] == [[]] * tallies


@pytest.mark.parametrize("place", range(6))
def test_swapping_two_streams_is_noticed(monkeypatch, place):
    streams = list(draw._STREAMS)
    streams[place : place + 2] = streams[place + 1], streams[place]
    monkeypatch.setattr(draw, "_STREAMS", tuple(streams))
    assert any(differences(*pair) for pair in recomputed_pairs("1.1"))
