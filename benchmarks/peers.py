"""Runs other simulators' scripts, and checks what any workload gave.

`PEERS` names the folder of the peers' scripts. Each prints a JSON object last, with `ber` and
either `msps` or `mbps`. `SIONNA_PYTHON` and `GNURADIO_PYTHON` name those peers' interpreters.
`PEER_SECONDS` tells them how long each of their timed runs is to be.
"""

import os
import sys
from pathlib import Path
from typing import Any

from timing import last_json

W1_BER = 1.858e-2
# A few hundred fading frames, which is all that a slow peer gets through, scatter this much.
_PEERS_TOLERANCE = 0.1


def peer(name: str, script: str, cores: int, *arguments: Any) -> dict[str, Any] | None:
    family = name.split()[0].upper().replace("GNU", "GNURADIO")
    python = os.environ.get(f"{family}_PYTHON", sys.executable)
    os.environ.setdefault("PEER_SECONDS", "1")
    try:
        return last_json(
            [python, Path(os.environ.get("PEERS", "peers")) / script, *arguments], cores
        )
    except (OSError, RuntimeError) as error:
        print(f"  skipped {name}: {error}")
        return None


def check(right: bool, otherwise: str) -> None:
    if not right:
        raise SystemExit(f"{otherwise}, so its speed means nothing")


def checked_w1(name: str, found: dict[str, Any], tolerance: float = 0.03) -> float:
    """Its million samples a second, if its BER is right."""
    check(abs(found["ber"] / W1_BER - 1) < tolerance, f"{name} got a BER of {found['ber']:.3e}")
    print(f"  {name:<34} {found['msps']:6.2f} MS/s, BER {found['ber']:.3e}")
    return found["msps"]


def w1_of_peer(name: str, script: str, cores: int, *arguments: Any) -> dict[str, Any] | None:
    if found := peer(name, script, cores, cores, *arguments):
        checked_w1(name, found, _PEERS_TOLERANCE)
    return found


def sionna_w1(cores: int) -> float | None:
    """In the faster of its modes. Each size of batch is compiled anew, so only eager's best is."""
    if not (eager := w1_of_peer("Sionna eager", "w1_sionna.py", cores, "eager", "4,8,16,64")):
        return None
    compiled = w1_of_peer("Sionna compiled", "w1_sionna.py", cores, "compile", eager["batch"])
    return max(each["msps"] for each in (eager, compiled) if each)
