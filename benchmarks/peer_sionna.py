"""Sionna's side of peers.py. It runs in Sionna's own environment, and answers one JSON request a line."""

import json
import sys
import time

import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPCBPDecoder
from sionna.phy.mapping import Mapper
from sionna.phy.mimo import EPDetector, KBestDetector, LinearDetector, MaximumLikelihoodDetector

torch.set_num_threads(1)
torch.set_grad_enabled(False)


def detector(name: str, tx: int, bits: int) -> torch.nn.Module:
    alphabet = {"constellation_type": "qam", "num_bits_per_symbol": bits}
    if name in ("map", "maxlog", "ml"):
        return MaximumLikelihoodDetector(
            "bit", "app" if name == "map" else "maxlog", tx, hard_out=name == "ml", **alphabet
        )
    if name.startswith("kbest"):
        return KBestDetector("bit", tx, 16, **alphabet)
    if name == "ep":
        return EPDetector("bit", bits)
    equaliser = "zf" if name.startswith("zf") else "lmmse"
    return LinearDetector(equaliser, "bit", "maxlog", hard_out=name.endswith("hard"), **alphabet)


def in_batches(block: torch.nn.Module, batch: int, *arrays: torch.Tensor) -> torch.Tensor:
    return torch.cat([block(*parts) for parts in zip(*(array.split(batch) for array in arrays), strict=True)])


def fastest(block: torch.nn.Module, batches: list[int], *arrays: torch.Tensor) -> tuple[float, torch.Tensor]:
    """The best time over some batch sizes, since Sionna's speed depends on them."""
    block(*(array[:2] for array in arrays))
    times = []
    for batch in batches:
        start = time.perf_counter()
        output = in_batches(block, batch, *arrays)
        times.append(time.perf_counter() - start)
    return min(times), output


def demodulate(name: str, bits: int, noise_var: float, file: str) -> float:
    data = np.load(f"{file}.npz")
    tx, rx = data["h"].shape[2], data["h"].shape[1]
    y, h = (torch.from_numpy(array.astype(np.complex64)) for array in (data["y"], data["h"] / np.sqrt(tx)))
    covariance = (noise_var * torch.eye(rx, dtype=torch.complex64)).expand(len(y), rx, rx).contiguous()
    is_search = name in ("map", "maxlog")
    batches = [1, 4] if is_search and bits > 2 else [128, 512] if is_search else [1024, 8192]
    batches = [16, 64, 256, 1024] if tx > 4 else batches
    seconds, llrs = fastest(detector(name, tx, bits), batches, y, h, covariance)
    np.save(f"{file}.npy", llrs.reshape(len(y), -1).numpy())
    return seconds


def decode(iterations: int, file: str) -> float:
    from scipy.sparse import csr_matrix

    data = np.load(f"{file}.npz")
    matrix = csr_matrix((np.ones(len(data["columns"])), data["columns"], data["starts"]))
    seconds, llrs = fastest(
        LDPCBPDecoder(matrix, num_iter=iterations, hard_out=False), [16], torch.from_numpy(data["llrs"])
    )
    np.save(f"{file}.npy", llrs.numpy())
    return seconds


def whole_job(names: list[str], snrs: list[float], samples: int, file: str) -> float:
    """The script that a careful user would write: one draw, and the paper's histograms."""
    start = time.perf_counter()
    bits = torch.randint(0, 2, (samples, 8))
    h, noise = torch.randn(samples, 4, 4, dtype=torch.complex64) / 2, torch.randn(samples, 4, dtype=torch.complex64)
    signal = (h @ Mapper("qam", 2)(bits.float())[..., None])[..., 0]
    cells, capacities = 512 * torch.arange(8) + 256 * bits, np.empty((len(names), len(snrs)))
    for i, name in enumerate(names):
        block, batch = detector(name, 4, 2), 512 if name in ("map", "maxlog", "ml") else 8192
        for j, noise_var in enumerate(10 ** (-snr / 10) for snr in snrs):
            covariance = (noise_var * torch.eye(4, dtype=torch.complex64)).expand(samples, 4, 4)
            llrs = in_batches(block, batch, signal + noise_var**0.5 * noise, h, covariance).reshape(samples, 8)
            bins = (256 * torch.sigmoid(llrs)).long().clamp(max=255)
            counts = torch.bincount((cells + bins).ravel(), minlength=4096).reshape(8, 2, 256).double()
            shares = counts / counts.sum(2, keepdim=True)
            capacities[i, j] = torch.nansum(shares * torch.log2(shares / shares.mean(1, keepdim=True))) / 2
    np.save(f"{file}.npy", capacities)
    return time.perf_counter() - start


print("ready", flush=True)
for line in sys.stdin:
    job, *arguments = json.loads(line)
    print({"demodulate": demodulate, "decode": decode, "whole_job": whole_job}[job](*arguments), flush=True)
