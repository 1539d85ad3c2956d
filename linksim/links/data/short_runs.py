"""The changes of keys for the runs that a link makes beside the real one, on the same drops."""

from typing import Any

CQI_SYMBOLS = 112
_SHOWN_SYMBOLS = 112


def _length(subframes: int, body: int) -> dict[str, int]:
    return {"waveform.symbols": subframes * body, "waveform.subframe_symbols": body}


def _uncoded(link: Any, seed_step: int) -> dict[str, Any]:
    return {"coding.code": "none", "seed": link.scenario.seed + seed_step, **link.averaging}


def for_rehearsal(link: Any, subframes: int, body: int) -> dict[str, Any]:
    return _uncoded(link, 2**65) | _length(subframes, body)


def for_cqi(link: Any) -> dict[str, Any]:
    """On moving channels it lasts the whole drop."""
    body = link.subframe.symbols
    subframes = max(-(-CQI_SYMBOLS // body), 2 * len(link.designs))
    length = {} if link.moves else _length(subframes, body)
    return _uncoded(link, 2**63) | {"waveform.modulation": "qpsk"} | length


def for_figures(link: Any) -> dict[str, Any]:
    w = link.scenario.waveform
    body = min(w.subframe_symbols, w.symbols)
    if not link.is_coded:
        plain_carrier = not (link.band.is_ofdm or link.subframe.pilots)
        body = min(w.symbols // 2, 1000) if plain_carrier else min(body, _SHOWN_SYMBOLS)
    modulation = link.scenario.figure.modulation or w.modulation
    return _length(min(w.symbols // body, max(_SHOWN_SYMBOLS // body, 2)), body) | {
        "coding.transmissions": 1,
        "coding.follow": False,
        "waveform.modulation": "qpsk" if modulation == "gaussian" else modulation,
    }
