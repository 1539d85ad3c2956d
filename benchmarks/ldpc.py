"""Workload W3 on one core: the NR LDPC decoder, against Sionna's in the same run.

k = 4224, n = 8448, BPSK on AWGN, offset min-sum, 10 iterations, no early stop. Speeds count
information bits by the processor's time, from single-precision LLRs to decided bits.
`PEERS` names the folder of the peers' scripts, and `SIONNA_PYTHON` Sionna's interpreter.
"""

import json
import math
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from peers import peer
from timing import last_json

from linksim.arrays import Array
from linksim.blocks.coding.nr.decoder import ldpc_decode
from linksim.blocks.coding.nr.encoder import ldpc_encode
from linksim.blocks.coding.nr.graphs import LdpcCode
from linksim.blocks.coding.nr.transport import LdpcTransport

CODE, CODED_BITS, ITERATIONS, BLOCKS = LdpcCode(1, 192), 8448, 10, 2048
# By Eb/N0 in dB, in floating point. Sionna floods, and so needs more for as many iterations.
LAYERED_BLER = {1.3: 0.28, 1.5: 0.016}
FLOODING_BLER = {1.8: 0.63, 2.0: 0.16}
TARGET_RATIO = 100


def received(coded: Array, eb_n0_db: float, generator: np.random.Generator) -> Array:
    variance = CODED_BITS / CODE.message_bits / 2 / 10 ** (eb_n0_db / 10)
    samples = generator.normal(1.0 - 2 * coded, math.sqrt(variance))
    return (2 / variance * samples).astype(np.float32)


def mbps(work: Callable[..., Any], *arguments: Any) -> float:
    seconds = []
    for _ in range(4):
        started = time.process_time()
        work(*arguments)
        seconds.append(time.process_time() - started)
    return BLOCKS * CODE.message_bits / min(seconds) / 1e6


def measure() -> dict[str, Any]:
    generator = np.random.default_rng(1)
    bits = generator.integers(0, 2, (BLOCKS, CODE.message_bits), np.uint8)
    coded, bler = ldpc_encode(CODE, bits, CODED_BITS), {}
    for eb_n0_db in LAYERED_BLER:
        llrs = received(coded, eb_n0_db, generator)
        decoded = ldpc_decode(CODE, llrs, ITERATIONS, early_stop=False)
        bler[eb_n0_db] = (decoded != bits).any(axis=1).mean()
    transport = LdpcTransport(CODE.message_bits - 24, CODED_BITS, 2, iterations=ITERATIONS)
    payload = bits[:, : transport.payload_bits]
    return {
        "bler": bler,
        "mbps": mbps(ldpc_decode, CODE, llrs, ITERATIONS, False),
        "stopping": mbps(ldpc_decode, CODE, received(coded, 2.0, generator), ITERATIONS),
        "sending": mbps(transport.encode, payload),
        "receiving": mbps(transport.decode, received(transport.encode(payload), 2.0, generator)),
    }


def report(name: str, result: dict[str, Any], expected: dict[float, float], blocks: int) -> None:
    for eb_n0_db, right in expected.items():
        bler = result["bler"][str(eb_n0_db)]
        # The expected figures are themselves estimates from about as many blocks.
        if abs(bler - right) > 4 * math.sqrt(2 * right * (1 - right) / blocks):
            raise SystemExit(
                f"{name} got a BLER of {bler:.3f} at {eb_n0_db} dB, not {right}, so its speed "
                "means nothing"
            )
    rates = ", ".join(f"{bler:.3f} at {db} dB" for db, bler in result["bler"].items())
    print(f"  {name:<18} {result['mbps']:7.2f} Mbit/s, BLER {rates}")


def main() -> None:
    print("W3 on 1 core")
    ours = last_json([sys.executable, Path(__file__), "measure"], 1)
    report("linksim", ours, LAYERED_BLER, BLOCKS)
    print(f"  stopping early     {ours['stopping']:7.2f} Mbit/s at 2 dB")
    print(
        f"  transport blocks   {ours['receiving']:7.2f} Mbit/s to receive at 2 dB, stopping early, "
        f"and {ours['sending']:.0f} to send"
    )
    if theirs := peer("Sionna", "w3_sionna.py", 1):
        report("Sionna", theirs, FLOODING_BLER, theirs["blocks"])
        ratio = ours["mbps"] / theirs["mbps"]
        print(f"  linksim is {ratio:.0f} times as fast; the target is {TARGET_RATIO}")


if __name__ == "__main__":
    if sys.argv[1:] == ["measure"]:
        print(json.dumps(measure()))
    else:
        main()
