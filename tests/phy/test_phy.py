import numpy as np
import pytest

import mimodb
from mimodb.phy.channel import channel_model
from mimodb.phy.constellation import BITS_PER_SYMBOL
from mimodb.phy.training import pilot_matrix, train


def test_gray_qam_follows_3gpp():
    b = 1 - 2 * mimodb.constellation("64qam").bits.T.astype(int)
    expected = (b[0] * (4 - b[2] * (2 - b[4])) + 1j * b[1] * (4 - b[3] * (2 - b[5]))) / np.sqrt(42)
    np.testing.assert_allclose(mimodb.constellation("64-QAM").points, expected)
    np.testing.assert_array_equal(mimodb.constellation("bpsk").points, [1, -1])


@pytest.mark.parametrize("name", BITS_PER_SYMBOL)
def test_gray_neighbours_differ_in_one_bit(name):
    alphabet = mimodb.constellation(name)
    distances = abs(alphabet.points[:, None] - alphabet.points)
    a, b = np.nonzero(np.isclose(distances, distances[distances > 0].min()))
    assert ((alphabet.bits[a] != alphabet.bits[b]).sum(axis=1) == 1).all()
    assert alphabet.energy == pytest.approx(1)


@pytest.mark.parametrize("name", ["4qam", "16qam", "64qam", "256qam"])
def test_each_partition_doubles_the_squared_distance(name):
    points = mimodb.constellation(name, "set-partitioning").points

    def least(step):
        squares = np.array([abs(points[i::step, None] - points[i::step]) ** 2 for i in range(step)])
        return squares[squares > 0].min()

    distances = np.array([least(2**level) for level in range(BITS_PER_SYMBOL[name])])
    np.testing.assert_allclose(distances[1:] / distances[:-1], 2)


def test_kronecker_covariance():
    h = channel_model("kronecker:tx=0.5,rx=0.9").draw(np.random.default_rng(0), 100_000, 3, 2).reshape(-1, 6)
    expected = np.kron([[1, 0.9, 0.81], [0.9, 1, 0.9], [0.81, 0.9, 1]], [[1, 0.5], [0.5, 1]])
    np.testing.assert_allclose(h.T @ h.conj() / len(h), expected, atol=0.015)


def test_rice_factor_and_unit_gain():
    h = channel_model("rice:k=3").draw(np.random.default_rng(0), 100_000, 2, 2)
    assert abs(h.mean()) ** 2 / h.var() == pytest.approx(3, rel=0.02)
    assert np.mean(abs(h) ** 2) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("pilots", [5, 20])
def test_training_has_the_papers_mean_square_errors(pilots):
    rx, tx = 3, 4
    x = pilot_matrix(tx, pilots)
    np.testing.assert_allclose(x @ x.conj().T, pilots / tx * np.eye(tx), atol=1e-12)
    training = train(np.random.default_rng(0), 100_000, rx, tx, pilots, known_noise=False)
    channel_mse = (abs(training.channel_error) ** 2).sum(axis=(1, 2)).mean()
    assert channel_mse == pytest.approx(rx * tx**2 / pilots, rel=0.01)
    assert training.noise_ratio.mean() == pytest.approx(1, rel=0.01)
    assert np.mean((training.noise_ratio - 1) ** 2) == pytest.approx(1 / (rx * (pilots - tx)), rel=0.03)
