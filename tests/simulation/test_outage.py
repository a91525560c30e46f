import numpy as np
import pandas as pd
import pytest
from closed_forms import zf_channel_rates
from scipy.optimize import brentq
from scipy.stats import gamma
from support import computed, gaussian_llr_capacity

import mimodb

pytestmark = pytest.mark.filterwarnings("ignore::mimodb.MimodbWarning")


def inside(rows, truth):
    """Within the 95% intervals, widened by half so that a dozen checks together do not fail by chance."""
    margin = (rows.ci_high - rows.ci_low) / 4
    return len(rows) > 0 and ((rows.ci_low - margin <= truth) & (truth <= rows.ci_high + margin)).all()


def test_gaussian_bound_has_the_closed_form_and_full_diversity(any_db):
    link = {"tx": 1, "rx": [1, 3], "modulation": "16qam", "demod": "gaussian-bound"}
    any_db.enqueue(kind="outage", snr="0:5:30", rate=2, epsilon=0.01, blocks=50_000, **link)
    any_db.run(1)
    rows = any_db.sql("SELECT * FROM outage_results")
    assert inside(rows, gamma.cdf(3 / 10 ** (rows.snr_db / 10), rows.rx))
    unseen = rows[rows.outage == 0]
    assert len(unseen) and unseen.ci_high.between(5e-5, 1e-4).all()
    rows = any_db.sql("SELECT * FROM epsilon_results")
    assert inside(rows, np.log2(1 + 10 ** (rows.snr_db / 10) * gamma.ppf(0.01, rows.rx)))
    ranking = any_db.rank(2, epsilon=0.01)
    assert ranking.snr_db.tolist() == pytest.approx(10 * np.log10(3 / gamma.ppf(0.01, [1, 3])), abs=0.4)
    assert ranking.diversity.tolist() == pytest.approx([1, 3], rel=0.2)


def test_siso_4qam_matches_quadrature_also_at_rates_asked_later(db):
    def truth(rows):
        needed = [brentq(lambda snr, r=rate: 2 * gaussian_llr_capacity(2 * snr) - r, 1e-3, 30) for rate in rows.rate]
        return 1 - np.exp(-np.array(needed) / 10 ** (rows.snr_db / 10))

    request = {"kind": "outage", "tx": 1, "rx": 1, "demod": ["map", "bicm-bound"], "snr": [5, 20], "blocks": 30_000}
    db.enqueue(rate=1, **request)
    db.run(1)
    assert db.enqueue(rate=[0.4, 1.7], **request).blocks == 0
    rows = db.sql("SELECT * FROM outage_results")
    assert len(rows) == 12 and inside(rows, truth(rows))
    assert list(rows.aimed == 1) == list(rows.rate == 1)
    aimed = rows[rows.rate == 1]
    assert ((aimed.ci_high - aimed.ci_low) / aimed.outage < 0.35).all()
    assert db.enqueue(rate=1.7, refine=True, **request).new == 4
    db.run(1)
    assert db.sql("SELECT aimed FROM outage_results WHERE rate = 1.7").aimed.tolist() == [1] * 4


@pytest.mark.parametrize("pilots", [pytest.param(0, marks=pytest.mark.study), 6])
@pytest.mark.slow
def test_adaptive_and_fixed_sampling_agree_on_the_same_channels(db, pilots):
    request = {"kind": "outage", "demod": ["mmse", "zf-hard"], "snr": 10, "rate": [2, 4.5], "epsilon": 0.05}
    db.enqueue(blocks=2000, pilots=pilots, **request)
    db.enqueue(blocks=2000, pilots=pilots, samples=5120, **request)
    db.run(1)
    for view, column in [("outage_results", "outage"), ("epsilon_results", "capacity")]:
        rows = db.sql(f"SELECT * FROM {view} ORDER BY demodulator, {'rate' if column == 'outage' else 'epsilon'}")
        adaptive, fixed = (rows[rows.channel_samples == count].reset_index() for count in (0, 5120))
        assert len(adaptive) and adaptive[column].between(fixed.ci_low, fixed.ci_high).all()
        assert (adaptive.vectors / adaptive.blocks).max() <= 1000


def test_too_small_an_epsilon_says_how_many_blocks_it_needs(db):
    request = {"kind": "outage", "demod": "mmse", "snr": 10, "blocks": 1000}
    with pytest.raises(mimodb.MimodbError, match="--blocks 100000"):
        db.enqueue(epsilon=1e-4, **request)
    db.enqueue(**request)
    db.run(1)
    with pytest.raises(mimodb.MimodbError, match="at least 100000 blocks"):
        db.rank(2, epsilon=1e-4)


@pytest.mark.slow
def test_workers_and_top_ups_change_nothing(new_target):
    study = {"kind": "outage", "demod": ["ml", "mmse"], "snr": 6, "rate": 4}
    topped_up = new_target("sqlite")
    computed(topped_up, blocks=1000, **study)
    assert computed(topped_up, blocks=4000, workers=2, **study) == computed(new_target("sqlite"), blocks=4000, **study)


@pytest.mark.slow
@pytest.mark.study
def test_a_large_array_is_not_flattered(db):
    rates = zf_channel_rates(8, 32, 0, channels=50_000)
    db.enqueue(kind="outage", tx=8, rx=32, demod="zf", snr=0, rate=13.096, epsilon=[0.1, 0.01], blocks=3000)
    db.run(2)
    rows = db.sql("SELECT * FROM epsilon_results ORDER BY epsilon")
    assert inside(rows, np.quantile(rates, [0.01, 0.1])) and rows.ci_high[1] - rows.ci_low[1] < 0.08
    assert inside(db.sql("SELECT * FROM outage_results"), 0.1)


def test_seeds_are_pooled_whatever_each_found(db):
    db.enqueue(kind="outage", tx=1, rx=1, demod="gaussian-bound", snr=[8, 14, 20], rate=1, blocks=1000, seed=range(5))
    db.run(1)
    (file,) = [path for path in db.export(formats="csv") if path.name.startswith("outage")]
    runs, pooled = db.sql("SELECT * FROM outage_results").groupby("snr_db"), pd.read_csv(file)
    assert pooled.outage.tolist() == pytest.approx(runs.outage.mean().tolist(), abs=4e-4)
    assert inside(pooled, 1 - np.exp(-(10 ** (-pooled.snr_db / 10))))
    together, alone = db.rank(1, epsilon=0.04).iloc[0], db.rank(1, epsilon=0.04, seed=0).iloc[0]
    assert together.stderr_db < 0.6 * alone.stderr_db
    assert abs(together.diversity - 1) < 3 * together.diversity_stderr < 0.5
    assert len(db.rank(1, epsilon=0.002)) == 1  # which no seed has enough blocks for
