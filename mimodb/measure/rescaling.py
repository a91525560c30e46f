"""The factor by which one fading block makes LLRs more or less reliable than they are on average."""

import numpy as np

from mimodb.simd import kernel

_STEPS, _SETTLED, _CERTAIN = 30, 0.01, 15.0


def block_scales(llrs: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """For each block and bit position, from LLRs and sent bits of shape (blocks, vectors, R0).

    It is the likeliest s under P(1) = 1 / (1 + e^(−s LLR)), with a normal prior of mean 1 and variance 1 that keeps it
    finite where no bit is wrong.
    """
    margins = np.ascontiguousarray(np.where(bits, llrs, -llrs).mT)
    return _likeliest(margins.reshape(-1, llrs.shape[1])).reshape(len(llrs), -1)


@kernel
def _likeliest(margins: np.ndarray) -> np.ndarray:
    """By Newton's method. No step more than halves s, since from far above it would overshoot."""
    scales = np.empty(len(margins), np.float32)
    for i in range(len(margins)):
        scale = 1.0
        for _ in range(_STEPS):
            slope, bend = 1.0 - scale, 1.0
            for margin in margins[i]:
                if scale * margin < _CERTAIN:
                    wrong = 1.0 / (1.0 + np.exp(np.float32(scale * margin)))
                    slope, bend = slope + margin * wrong, bend + margin * margin * wrong * (1.0 - wrong)
            step = max(slope / bend, -scale / 2)
            scale += step
            if abs(step) < _SETTLED:
                break
        scales[i] = scale
    return scales
