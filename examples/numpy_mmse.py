"""An example plug-in: the unbiased MMSE demodulator in plain NumPy."""

import numpy as np

import mimodb


@mimodb.demodulator
def numpy_mmse(y, h, noise_var, constellation, loading=1.0):
    """MMSE equaliser with `loading` times the usual regularisation, then max-log per layer."""
    n, _, tx = h.shape
    h_adjoint = h.conj().swapaxes(1, 2)
    w = np.linalg.solve(h_adjoint @ h + loading * tx * noise_var[:, None, None] * np.eye(tx), h_adjoint)
    gain = np.einsum("ntr,nrt->nt", w, h).real.clip(min=1e-30)  # a channel file may hold matrices of zeros
    estimate, variance = np.einsum("ntr,nr->nt", w, y) / gain, (1 - gain) / (tx * gain)
    metrics = np.abs(estimate[..., None] - constellation.points) ** 2 / variance[..., None]
    llrs = [metrics[..., bit == 0].min(axis=2) - metrics[..., bit == 1].min(axis=2) for bit in constellation.bits.T]
    return np.stack(llrs, axis=2).reshape(n, -1)
