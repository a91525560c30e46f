"""A seeded part of the coverage study: do the stated errors match the true ones?

The limits follow from the distributions that honest intervals have. A case with honest intervals fails a limit once in
1000 sets of seeds. One whose 95% intervals cover only 85% fails 99 times in 100, and that sets the number of seeds.
"""

import coverage_study as study
import numpy as np
import pytest
from scipy.stats import binom, chi2, norm

pytestmark = pytest.mark.slow
FALSE_ALARM, SEEDS = 0.001, 160
# The squares of n independent standardised errors add up to χ² with n degrees of freedom. A seed's intervals share its
# samples, so each seed counts as one, which is the case in which their mean scatters the most.
LEAST_WIDTH = np.sqrt(SEEDS / chi2.isf(FALSE_ALARM, SEEDS))
# Counting the misses has less power, but also sees intervals of the right width that are off to one side.
LEAST_COVERAGE = binom.ppf(FALSE_ALARM, SEEDS, 0.95) / SEEDS


def assert_honest(rows, count, intervals=SEEDS, widest=1.6):
    """Intervals may be cautious, but `widest` limits how much of the samples' precision they throw away."""
    assert len(rows) == count and min(row.intervals for row in rows) >= intervals
    for row in rows:
        assert row.coverage >= LEAST_COVERAGE and LEAST_WIDTH <= row.width <= widest, row


def test_the_seeds_suffice_to_notice_a_coverage_of_85_percent():
    width = norm.isf(0.15 / 2) / norm.isf(0.05 / 2)
    assert chi2.sf(SEEDS * (width / LEAST_WIDTH) ** 2, SEEDS) > 0.99


def test_capacity():
    assert_honest(list(study.capacity(2, 2, [5], 25_000, SEEDS)), 2)


@pytest.mark.study
def test_capacity_of_a_large_link_from_one_block():
    assert_honest(list(study.capacity(16, 128, [-10], 500, SEEDS)), 2)


@pytest.mark.parametrize("name", study.DUMPS)
def test_imported_llrs(name):
    assert_honest([study.dump(name, SEEDS, 10_000 if "fades" not in name else 20_000)], 1)


def test_required_snr_at_half_the_rate():
    assert_honest([study.required_snr(1, 1, 1, (0.5,), 25_000, SEEDS)], 1, 2 * SEEDS)


def test_outage_of_one_antenna():
    *aimed, median = study.outage("zf", 1, 1, 10, 1000, SEEDS)
    assert_honest(aimed, 3, widest=2)
    assert median.coverage >= LEAST_COVERAGE  # it was not aimed at, so its interval is lopsided and χ² does not apply


@pytest.mark.study
@pytest.mark.parametrize("step", [0.1, 5])
def test_required_snr(step):
    """Of a seed's six answers, the two at 99% are missing if they fall outside the few points of a fine grid."""
    assert_honest([study.required_snr(1, 2, step, (0.01, 0.5, 0.99), 25_000, SEEDS)], 1, 4 * SEEDS, widest=2)


@pytest.mark.study
def test_outage_where_the_rate_varies_little_between_channels():
    *aimed, median = study.outage("zf", 4, 16, 0, 1000, SEEDS)
    assert_honest(aimed, 3, widest=2)
    assert median.coverage >= LEAST_COVERAGE  # it was not aimed at, so its interval is lopsided and χ² does not apply


@pytest.mark.study
def test_compare_and_its_gaps():
    snrs, gaps = study.comparison(1, 2, 1, 0.1, SEEDS)
    assert_honest([snrs], 1, 2 * SEEDS)
    assert_honest([gaps], 1)


@pytest.mark.study
@pytest.mark.parametrize(("rx", "snr_db"), [(4, 8), (8, -20)])
def test_maps_outage_near_either_end_of_its_range(rx, snr_db):
    assert_honest(list(study.outage("map", 1, rx, snr_db, 2000, SEEDS)), 4, widest=2.5)
