"""A quick, seeded part of the coverage study. With so few seeds, 95% intervals can cover 85% by chance."""

import coverage_study as study
import pytest

pytestmark = pytest.mark.slow


def assert_honest(row, least=0.85, widest=1.6):
    assert row.coverage >= least and row.width <= widest, row


def test_capacity_of_a_large_link_from_one_block():
    for row in study.capacity(16, 128, [-10], 500, 40):
        assert_honest(row)


@pytest.mark.parametrize("name", study.DUMPS)
def test_imported_llrs(name):
    assert_honest(study.dump(name, 60, 10_000 if "fades" not in name else 20_000))


@pytest.mark.parametrize("step", [0.1, 5])
def test_required_snr(step):
    assert_honest(study.required_snr(1, 2, step, (0.01, 0.5, 0.99), 25_000, 8), widest=2)


def test_outage_where_the_rate_varies_little_between_channels():
    *aimed, median = study.outage("zf", 4, 16, 0, 1000, 20)
    for row in aimed:
        assert_honest(row, widest=2)
    assert median.coverage >= 0.85


def test_compare_and_its_gaps():
    for row in study.comparison(1, 2, 1, 0.1, 30):
        assert_honest(row)


@pytest.mark.parametrize(("rx", "snr_db"), [(4, 8), (8, -20)])
def test_maps_outage_near_either_end_of_its_range(rx, snr_db):
    for row in study.outage("map", 1, rx, snr_db, 2000, 40):
        assert_honest(row, widest=2.5)
