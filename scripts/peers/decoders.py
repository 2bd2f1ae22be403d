"""Our decoders beside others. The peers get their own input format, made outside the timing."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

import blocks
from peers import Unavailable, ldpc, viterbi
from peers.timing import Work, report, seconds_each

_FAST = "linklevel", "VOLK", "srsRAN"  # these take turns over many rounds, and the others run once
_ITERATIONS = 20


def compare_viterbi(frames: int, rounds: int) -> None:
    print("Viterbi: 250-bit frames at 2 dB")
    bits = np.random.default_rng(1).integers(0, 2, (frames, 250), np.uint8)
    llrs = _received(blocks.ConvolutionalEncoder()(bits), 2)
    ours = {
        "linklevel": blocks.ViterbiDecoder(),
        "linklevel, quantized": blocks.ViterbiDecoder(quantized=True),
    }
    _compare(ours, viterbi.DECODERS, (), bits, llrs, rounds)


def compare_ldpc(frames: int, rounds: int) -> None:
    for k, ebn0_db in ((1024, 1.5), (1024, 2.5), (8448, 1.2), (8448, 2.0)):
        print(f"LDPC: k = {k}, rate 1/2, {_ITERATIONS} iterations, {ebn0_db} dB")
        shape = max(frames * 1024 // k // 32, 1) * 32, k
        bits = ldpc.with_crc(np.random.default_rng(1).integers(0, 2, shape, np.uint8))
        llrs = _received(blocks.LdpcEncoder(k, 2 * k)(bits), ebn0_db)
        ours = {"linklevel": blocks.LdpcDecoder(k, 2 * k, _ITERATIONS)}
        _compare(ours, ldpc.DECODERS, (k, _ITERATIONS), bits, llrs, rounds)


def _received(coded: Any, ebn0_db: float) -> Any:
    """The float64 LLRs of BPSK at rate 1/2, stored frame after frame."""
    variance = 10 ** (-ebn0_db / 10)
    sent = 1.0 - 2.0 * np.ascontiguousarray(coded)
    return 2 / variance * np.random.default_rng(2).normal(sent, np.sqrt(variance))


def _compare(
    ours: Mapping[str, Any],
    peers: Mapping[str, Any],
    sizes: tuple[int, ...],
    bits: Any,
    llrs: Any,
    rounds: int,
) -> None:
    works: dict[str, Work] = {
        name: (partial(decoder, llrs), bits.size) for name, decoder in ours.items()
    }
    for name, (build, share) in peers.items():
        count = max(int(len(llrs) * share), 1)
        try:
            works[name] = build(llrs[:count], *sizes), bits[:count].size
        except Unavailable as reason:
            print(f"  {name}: skipped, {reason}")
    fast = {name: work for name, work in works.items() if name.startswith(_FAST)}
    times = seconds_each(fast, rounds) | seconds_each(
        {n: works[n] for n in works if n not in fast}, 1
    )
    for name, (work, count) in works.items():
        wrong = work() != bits[: count // bits.shape[1]]
        rates = f"BER {wrong.mean():.2e}, BLER {wrong.any(axis=1).mean():.4f}"
        leads = ", ".join(f"{times[name] / times[kind]:.3g}" for kind in ours)
        report(
            name,
            1e-6 / times[name],
            f"Mbit/s, {rates}" + (f"; we lead by {leads}" if name not in ours else ""),
        )
