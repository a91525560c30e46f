"""Sionna's side of nr_peer.py and iterative_peer.py. In its own environment, it answers one JSON request a line."""

import contextlib
import io
import json
import sys
import time
import warnings

import numpy as np
import torch
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import Mapper
from sionna.phy.mimo import LinearDetector, MMSEPICDetector
from sionna.phy.nr import TBDecoder, TBEncoder
from sionna.phy.nr.utils import calculate_tb_size, decode_mcs_index

torch.set_num_threads(1)
torch.set_grad_enabled(False)
warnings.simplefilter("ignore")


def code_block(k: int, n: int, bits: int, file: str) -> float:
    """Saves the bits of all four redundancy versions."""
    messages = torch.from_numpy(np.load(f"{file}.npz")["messages"]).float()
    np.save(f"{file}.npy", LDPC5GEncoder(k, n, bits or None)(messages, rv=[0, 1, 2, 3]).numpy())
    return 0.0


def scheme(table: int, index: int, prbs: int, layers: int) -> tuple[int, float, int, int]:
    """The bits a symbol, the target rate, the code bits and the size."""
    bits, rate = (value.item() for value in decode_mcs_index(index, table, is_pusch=False))
    length = 156 * prbs * layers * bits
    return bits, rate, length, int(calculate_tb_size(bits, rate, num_coded_bits=length, num_layers=layers)[0])


def sizes(file: str) -> float:
    np.save(f"{file}.npy", [scheme(*row) for row in np.load(f"{file}.npz")["schemes"].tolist()])
    return 0.0


def transport_encoder(table: int, index: int, prbs: int, layers: int) -> TBEncoder:
    bits, rate, length, size = scheme(table, index, prbs, layers)
    with contextlib.redirect_stdout(io.StringIO()):
        return TBEncoder(size, length, rate, bits, layers, use_scrambler=False)


def transport_block(mcs: list[int], file: str) -> float:
    """Returns the number of the base graph that Sionna took, or 0 if it has no such code."""
    try:
        encoder = transport_encoder(*mcs)
    except ValueError:
        return 0
    np.save(f"{file}.npy", encoder(torch.from_numpy(np.load(f"{file}.npz")["messages"]).float()).numpy())
    return 1 if encoder.ldpc_encoder.k_ldpc == 22 * encoder.ldpc_encoder.z else 2


def bler(mcs: list[int], channel: str, snr_db: float, iterations: int, frames: int, batch: int, file: str) -> float:
    """A transport block on AWGN, or on TDL-C with 300 ns and as many receive antennas as layers, behind LMMSE."""
    torch.manual_seed(1)
    encoder, (bits, *_), (*_, prbs, layers) = transport_encoder(*mcs), scheme(*mcs), mcs
    decoder, mapper, noise_var = TBDecoder(encoder, iterations), Mapper("qam", bits), 10 ** (-snr_db / 10)
    detector = LinearDetector("lmmse", "bit", "maxlog", constellation_type="qam", num_bits_per_symbol=bits)
    model, band = TDL("C", 300e-9, 3.5e9, num_rx_ant=layers, num_tx_ant=layers), subcarrier_frequencies(12 * prbs, 30e3)
    white, lost, start = torch.eye(layers, dtype=torch.complex64), [], time.perf_counter()
    for _ in range(frames // batch):
        messages = torch.randint(0, 2, (batch, encoder.k)).float()
        x = mapper(encoder(messages)).reshape(batch, 13, 12 * prbs, layers, 1)
        h = white
        if channel == "tdl":
            h = cir_to_ofdm_channel(band, *model(batch, 1, 1.0))[:, 0, :, 0].permute(0, 3, 4, 1, 2)
        h = (h / layers**0.5).expand(*x.shape[:3], layers, layers)
        y = (h @ x)[..., 0] + noise_var**0.5 * torch.randn(x.shape[:4], dtype=torch.complex64)
        llrs = detector(y, h, (noise_var * white).expand(h.shape))
        lost.append((decoder(llrs.reshape(batch, -1))[0] != messages).any(dim=1))
    np.save(f"{file}.npy", torch.cat(lost).numpy())
    return time.perf_counter() - start


def iterative(
    k: int,
    n: int,
    snr_db: float,
    own: int,
    passes: int,
    iterations: int,
    frames: int,
    whole: bool,
    batch: int,
    file: str,
) -> float:
    """4x4 16-QAM on fast Rayleigh fading. The detector gets the decoder's `whole` LLRs, or their extrinsic part."""
    torch.manual_seed(1)
    encoder, mapper, noise_var = LDPC5GEncoder(k, n), Mapper("qam", 4), 10 ** (-snr_db / 10)
    decoder = LDPC5GDecoder(encoder, hard_out=False, return_infobits=False, num_iter=iterations, return_state=True)
    last = LDPC5GDecoder(encoder, num_iter=iterations, return_state=True)
    detector = MMSEPICDetector("bit", "maxlog", own, constellation_type="qam", num_bits_per_symbol=4)
    order, lost, start = torch.randperm(n), [], time.perf_counter()
    for _ in range(frames // batch):
        messages = torch.randint(0, 2, (batch, k)).float()
        x = mapper(encoder(messages)[:, order]).reshape(batch, -1, 4, 1)
        h = torch.randn((*x.shape[:3], 4), dtype=torch.complex64) / 2
        y = (h @ x)[..., 0] + noise_var**0.5 * torch.randn(x.shape[:3], dtype=torch.complex64)
        white, prior, state = (noise_var * torch.eye(4, dtype=h.dtype)).expand(h.shape), torch.zeros(batch, n), None
        for left in reversed(range(passes)):
            llrs = detector(y, h, white, prior[:, order].reshape(h.shape)).reshape(batch, n)[:, order.argsort()]
            decoded, state = (decoder if left else last)(llrs, msg_v2c=state)
            prior = decoded if whole or not left else decoded - llrs.clamp(-20, 20)
        lost.append((decoded != messages).any(dim=1))
    np.save(f"{file}.npy", torch.cat(lost).numpy())
    return time.perf_counter() - start


print("ready", flush=True)
for line in sys.stdin:
    job, *arguments = json.loads(line)
    jobs = {each.__name__: each for each in (code_block, sizes, transport_block, bler, iterative)}
    print(jobs[job](*arguments), flush=True)
