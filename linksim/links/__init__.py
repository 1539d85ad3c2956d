"""The built-in links, and the base of links that carry data."""

from typing import Any

from linksim.links.data.keys import DataSettings, ReceiverKeys
from linksim.links.data.link import DataLink
from linksim.links.data.receiver import Receiver
from linksim.registry import lookup

# They import this package, so they are found by name on first use.
_BUILT_IN = {
    "CellLink": "ofdm",
    "NarrowbandLink": "narrowband",
    "PointToPointLink": "point-to-point",
    "RelayLink": "relay",
}

__all__ = ["DataLink", "DataSettings", "Receiver", "ReceiverKeys"]
__all__ += _BUILT_IN


def __getattr__(name: str) -> Any:
    if name not in _BUILT_IN:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return lookup("link", _BUILT_IN[name])
