import numpy as np
import pytest

import mimodb
from mimodb.phy.channel import complex_normal
from mimodb.worker import jobs

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")


@pytest.mark.parametrize("fading", ["fast", "block"])
def test_codes_that_follow_each_other_on_one_draw_give_what_each_gives_alone(new_target, fading):
    def errors(target, codes, fresh=False):
        if fresh:
            jobs._last_draw.key = None
        with mimodb.open(target) as db:
            for code in codes:  # a run each, so that every job brings only its own code
                db.enqueue(kind="ber", demod="mmse", code=code, snr=3, frames=1, fading=fading, no_correction=True)
                assert db.run(1).failed == 0
            return db.sql("SELECT bit_errors FROM ber_results ORDER BY point_id").bit_errors.tolist()

    codes = ["ldpc:rate=1/2,length=400", "nr:k=260,n=400", "ldpc:rate=1/2,length=200", "nr:k=150,n=200"]
    together = errors(new_target("sqlite"), codes)
    alone = [errors(new_target("sqlite"), [code], fresh=True)[0] for code in codes]
    assert together == alone and min(together) > 0


def test_frames_on_a_small_channel_file_are_independent(db):
    """With a third of its channels blocked, a stretch of one cycle would have more or fewer of them in every lap."""
    h = complex_normal(np.random.default_rng(0), (500, 1, 1)) * (np.arange(500) % 3 > 0)[:, None, None]
    point = {
        "kind": "ber",
        "tx": 1,
        "rx": 1,
        "demod": "mmse",
        "code": "nr:k=300,n=600",
        "snr": 10,
        "no_correction": True,
    }
    db.enqueue(channel=h, frames=1000, frame_errors=10_000, iterations=10, seed=range(20), **point)
    db.run(1)
    rows = db.sql("SELECT * FROM ber_results")
    assert 0.05 < rows.fer.mean() < 0.95 and set(rows.version) == {"2.1"}
    assert rows.fer.std() == pytest.approx((rows.fer_ci_high - rows.fer_ci_low).mean() / 3.92, rel=0.4)
