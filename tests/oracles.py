"""Slow, plain float64 versions of the demodulators, written from their definitions."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from hypothesis import strategies as st
from scipy.special import expit, logsumexp, softmax

import mimodb


@dataclass
class Case:
    """Random transmissions over one link."""

    tx: int
    rx: int
    modulation: str = "4qam"
    snr_db: float = 8.0
    labeling: str = "gray"
    n: int = 21
    seed: int = 0

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.points = mimodb.constellation(self.modulation, self.labeling).points / np.sqrt(self.tx)
        self.m = int(np.log2(len(self.points)))
        self.point_bits = np.array(list(product([0, 1], repeat=self.m)))
        self.noise_var = 10 ** (-self.snr_db / 10)
        labels = rng.integers(len(self.points), size=(self.n, self.tx))
        self.bits = self.point_bits[labels].reshape(self.n, -1)
        self.x = self.points[labels]
        self.noise = rng.normal(size=(self.n, self.rx, 2)) @ [1, 1j] * np.sqrt(self.noise_var / 2)
        self.h = rng.normal(size=(self.n, self.rx, self.tx, 2)) @ [1, 1j] / np.sqrt(2)

    @property
    def y(self):
        return np.einsum("nrt,nt->nr", self.h, self.x) + self.noise

    def run(self, name, rows=slice(None), prior=None):
        link = self.noise_var, self.modulation, self.labeling
        return mimodb.demodulate(name, self.y[rows], self.h[rows], *link, prior=prior)

    def each(self, oracle, *args):
        return np.array([oracle(self, y, h, *args) for y, h in zip(self.y, self.h, strict=True)])

    def candidates(self):
        labels = np.array(list(product(range(len(self.points)), repeat=self.tx)))
        return self.points[labels], self.point_bits[labels].reshape(len(labels), -1)


@st.composite
def cases(draw, tall=False, top_snr=30, modulations=("bpsk", "4qam", "8psk", "16qam", "64qam")):
    modulation = draw(st.sampled_from(modulations))
    tx = draw(st.integers(1, min(6, 12 // mimodb.constellation(modulation).bits_per_symbol)))
    rx = draw(st.integers(tx if tall else 1, 6))
    snr_db, labeling = draw(st.integers(-20, top_snr)), draw(st.sampled_from(["gray", "sp"]))
    return Case(tx, rx, modulation, snr_db, labeling, n=5, seed=draw(st.integers(0, 2**31)))


def assert_llrs(actual, expected, tolerance=2e-6):
    """Equal to float32 rounding of each vector's largest LLR."""
    scale = 1 + abs(expected).max(axis=1, keepdims=True)
    np.testing.assert_allclose(actual / scale, expected / scale, atol=tolerance, rtol=0)


def assert_enumerated(case, actual, expected):
    """The float32 table is good to a few roundings of its largest metric, and to 0.01 at worst."""
    rounding = 2e-6 * (abs(case.h) ** 2).sum(axis=(1, 2)).max() / case.noise_var
    of_count = 6e-7 * max(case.bits.shape[1], 4)  # MAP's metrics hold the log of how many candidates they sum
    np.testing.assert_allclose(actual, expected, rtol=1e-5, atol=min(of_count + rounding, 0.01))


def bit_llrs(metrics, bits, exact=False, clip=np.inf):
    def side(chosen):
        return -logsumexp(-metrics[chosen]) if exact else metrics[chosen].min(initial=np.inf)

    llrs = np.array([side(column == 0) - side(column == 1) for column in bits.T])
    return np.where(np.isinf(llrs), np.copysign(clip, llrs), llrs)


def table(case, y, h):
    x, bits = case.candidates()
    return (np.abs(y - x @ h.T) ** 2).sum(axis=1) / case.noise_var, bits


def brute_force(case, y, h, exact):
    return bit_llrs(*table(case, y, h), exact)


def extrinsic_llrs(metrics, bits, prior, exact):
    """Each bit's own prior is left out of its sum, and not subtracted from it."""
    costs = np.where(bits == (prior > 0), 0, abs(prior))
    others = [np.delete(costs, j, axis=1).sum(axis=1) for j in range(len(prior))]
    return np.concatenate([bit_llrs(metrics + own, bits[:, [j]], exact) for j, own in enumerate(others)])


def best_list(case, y, h, size, clip):
    metrics, bits = table(case, y, h)
    kept = np.argsort(metrics)[:size]
    return bit_llrs(metrics[kept], bits[kept], clip=clip)


def flip_from_mmse(case, y, h, distance):
    metrics, bits = table(case, y, h)
    near = (bits != (linear(case, y, h, True) > 0)).sum(axis=1) <= distance
    return bit_llrs(metrics[near], bits[near])


def demap(case, estimates, variances, exact=False, prior=0):
    layers = zip(estimates, variances, (prior + np.zeros(case.bits.shape[1])).reshape(case.tx, -1), strict=True)
    return np.concatenate(
        [extrinsic_llrs(abs(x - case.points) ** 2 / v, case.point_bits, own, exact) for x, v, own in layers]
    )


def equalise(case, y, h, mmse):
    w = np.linalg.solve(h.conj().T @ h + mmse * case.tx * case.noise_var * np.eye(h.shape[1]), h.conj().T)
    gain = np.diag(w @ h).real
    variances = (1 - gain) / gain / case.tx if mmse else case.noise_var * (abs(w) ** 2).sum(axis=1)
    return w @ y / gain, variances


def linear(case, y, h, mmse):
    return demap(case, *equalise(case, y, h, mmse))


def v_blast(case, y, h):
    left, labels = list(range(case.tx)), np.zeros(case.tx, int)
    while left:
        estimates, variances = equalise(case, y, h[:, left], True)
        best = variances.argmin()
        layer = left.pop(best)
        labels[layer] = abs(estimates[best] - case.points).argmin()
        y = y - h[:, layer] * case.points[labels[layer]]
    return 2.0 * case.point_bits[labels].ravel() - 1


def cancel_in_parallel(case, y, h, start_with_mmse, iterations, mmse_filter, prior=0):
    llrs = 0 if start_with_mmse is None else linear(case, y, h, start_with_mmse)
    for _ in range(iterations):
        chances = expit((llrs + prior).reshape(case.tx, 1, -1) * (2 * case.point_bits - 1)).prod(axis=2)
        means = chances @ case.points
        variances = (chances * abs(case.points - means[:, None]) ** 2).sum(axis=1)
        estimates, spreads = [], []
        for k, others in enumerate(~np.eye(case.tx, dtype=bool)):
            disturbance = (h * variances * others) @ h.conj().T + case.noise_var * np.eye(case.rx)
            w = np.linalg.solve(disturbance, h[:, k]) if mmse_filter else h[:, k]
            w = w / np.vdot(h[:, k], w)
            estimates.append(np.vdot(w, y - h @ (means * others)))
            spreads.append(np.vdot(w, disturbance @ w).real)
        llrs = demap(case, estimates, spreads, not mmse_filter, prior)
    return llrs


def expectation_propagation(case, y, h, iterations, damping, prior=0):
    real_h, real_y = np.block([[h.real, -h.imag], [h.imag, h.real]]), np.r_[y.real, y.imag]
    prior = (prior + np.zeros(case.bits.shape[1])).reshape(case.tx, -1)
    levels = np.repeat([case.points.real, case.points.imag], case.tx, axis=0)

    def moments(metrics):
        chances = np.tile(softmax(prior @ case.point_bits.T - metrics, axis=1), (2, 1))
        first = (chances * levels).sum(axis=1)
        return first, np.maximum((chances * levels**2).sum(axis=1) - first**2, 1e-7)

    first, second = moments(0)
    precision, shift = 1 / second, first / second
    for _ in range(iterations):
        covariance = np.linalg.inv(real_h.T @ real_h * 2 / case.noise_var + np.diag(precision))
        mean = covariance @ (real_h.T @ real_y * 2 / case.noise_var + shift)
        spread = 1 / (1 / np.diag(covariance) - precision)
        centre = spread * (mean / np.diag(covariance) - shift)
        metrics = ((levels - centre[:, None]) ** 2 / (2 * spread[:, None])).reshape(2, case.tx, -1).sum(axis=0)
        first, second = moments(metrics)
        step = (1 - damping) * (1 / second > 1 / spread)
        precision += step * (1 / second - 1 / spread - precision)
        shift += step * (first / second - centre / spread - shift)
    return np.concatenate([extrinsic_llrs(metrics[k], case.point_bits, prior[k], True) for k in range(case.tx)])


def denoise(case, estimates, variance):
    """The posterior means of the symbols, and the mean of their posterior variances."""
    weights = softmax(-(abs(estimates[:, None] - case.points) ** 2) / variance, axis=1)
    means = weights @ case.points
    return means, np.mean(np.sum(weights * abs(case.points - means[:, None]) ** 2, axis=1))


def lama(case, y, h, iterations):
    """AMP with its residual at the receive antennas, on a channel whose columns have unit mean energy."""
    scale = np.linalg.norm(h) / np.sqrt(case.tx)
    y, h, noise = y / scale, h / scale, case.noise_var / scale**2
    estimates, variance, residual = np.zeros(case.tx), np.inf, np.zeros(case.rx)
    for _ in range(iterations):
        symbols, error = denoise(case, estimates, variance)
        residual = y - h @ symbols + case.tx / case.rx * error / variance * residual
        estimates, variance = symbols + h.conj().T @ residual, noise + case.tx / case.rx * error
    return demap(case, estimates, [variance] * case.tx, exact=True)


def orthogonal_amp(case, y, h, iterations):
    """OAMP with explicit filter matrices, and the output variance from their traces."""
    symbols, error = np.zeros(case.tx), 1 / case.tx
    for _ in range(iterations):
        w = error * h.conj().T @ np.linalg.inv(error * h @ h.conj().T + case.noise_var * np.eye(case.rx))
        w *= case.tx / np.trace(w @ h).real
        estimates = symbols + w @ (y - h @ symbols)
        leakage = np.eye(case.tx) - w @ h
        variance = (np.linalg.norm(leakage) ** 2 * error + np.linalg.norm(w) ** 2 * case.noise_var) / case.tx
        means, spread = denoise(case, estimates, variance)
        divergence = min(spread / variance, 0.95)
        symbols = (means - divergence * estimates) / (1 - divergence)
        error = max((np.linalg.norm(y - h @ symbols) ** 2 - case.rx * case.noise_var) / np.linalg.norm(h) ** 2, 1e-9)
    return demap(case, estimates, [variance] * case.tx, exact=True)


def krylov_mmse(case, y, h, iterations):
    """Conjugate gradients give the solution of the MMSE system that is projected onto a Krylov subspace."""
    gram, matched = h.conj().T @ h / case.noise_var, h.conj().T @ y / case.noise_var
    system = gram + case.tx * np.eye(case.tx)
    basis = np.linalg.qr(np.column_stack([np.linalg.matrix_power(system, i) @ matched for i in range(iterations)]))[0]
    solution = basis @ np.linalg.solve(basis.conj().T @ system @ basis, basis.conj().T @ matched)
    gains = np.diag(gram).real
    return demap(case, solution * (1 + case.tx / gains), 1 / gains)


def k_best(case, y, h, k):
    order, left, rest = [], list(range(case.tx)), h.copy()
    while left:
        order.append(left.pop(np.linalg.norm(rest[:, left], axis=0).argmin()))
        direction = rest[:, order[-1]] / np.linalg.norm(rest[:, order[-1]])
        rest = rest - np.outer(direction, direction.conj() @ rest)
    q, r = np.linalg.qr(h[:, order])

    def metric(path):
        depth = len(path)
        return np.sum(abs((q.conj().T @ y)[-depth:] - r[-depth:, -depth:] @ case.points[path]) ** 2)

    paths = [[]]
    for _ in order:
        paths = sorted(([s, *path] for path in paths for s in range(len(case.points))), key=metric)[:k]
    bits = case.point_bits[np.array(paths)[:, np.argsort(order)]].reshape(len(paths), -1)
    return bit_llrs(np.array([metric(path) for path in paths]) / case.noise_var, bits, clip=20)


def infinity_norms(case, y, h, mode):
    q, r = np.linalg.qr(h, mode)
    residual = q.conj().T @ y - case.candidates()[0] @ r.T
    return np.maximum(abs(residual.real), abs(residual.imag)).max(axis=1)
