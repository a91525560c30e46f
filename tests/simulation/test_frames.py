import pytest

import mimodb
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
