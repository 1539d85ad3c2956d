"""A link's metrics, and its words for schemes and keys. A result folder keeps them, so that its
report needs no plug-in."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from linksim.measure.metrics import Metric


@dataclass(frozen=True)
class KeyLabel:
    label: str
    """For an axis, with the unit in brackets."""
    noun: str = ""
    """Where the value reads better in front: "4 taps"."""
    phrases: Mapping[str, str] = field(default_factory=dict)
    """Words that stand for a whole setting, by its value."""


# For the keys that every link has.
LABELS = {
    "channels.model": "Channel model",
    "channels.speed_kmh": "Speed (km/h)",
    "channels.doppler_hz": "Doppler shift (Hz)",
    "channels.correlation": "Antenna correlation",
    "channels.delay_spread_ns": "Delay spread (ns)",
    "channels.carrier_ghz": "Carrier frequency (GHz)",
    "waveform.modulation": "Modulation",
    "waveform.symbols": "Symbols in a drop",
    "waveform.spacing_khz": "Subcarrier spacing (kHz)",
    "waveform.resource_blocks": "Resource blocks",
    "waveform.channel_mhz": "Channel bandwidth (MHz)",
    "waveform.prefix_samples": "Cyclic prefix (samples)",
    "waveform.window_samples": "Symbol edge (samples)",
}


@dataclass(frozen=True)
class Vocabulary:
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    schemes: Mapping[str, str] = field(default_factory=dict)
    """Their labels, in the order that gives them their colours."""
    keys: Mapping[str, KeyLabel] = field(default_factory=dict)
    """`#` stands for the number of an entry in a chain."""
    view_notes: Mapping[str, str] = field(default_factory=dict)
    """What a single drop's figures have to say of a scheme, or call a power budget's column."""

    def key_label(self, key: str) -> KeyLabel:
        return self.keys.get(key) or self.keys.get(re.sub(r"\.\d+\.", ".#.", key), KeyLabel(key))

    def described(self, swept: Iterable[str]) -> dict[str, Any]:
        """As JSON, with the labels of the swept keys alone."""
        return asdict(replace(self, keys={key: self.key_label(key) for key in swept}))

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> "Vocabulary":
        return cls(
            {name: Metric(**metric) for name, metric in described["metrics"].items()},
            described["schemes"],
            {key: KeyLabel(**label) for key, label in described["keys"].items()},
            described["view_notes"],
        )

    @classmethod
    def merged(cls, each: Iterable["Vocabulary"]) -> "Vocabulary":
        """Where they differ, the first holds."""
        whole: dict[str, dict[str, Any]] = {part.name: {} for part in fields(cls)}
        for vocabulary in each:
            for name, words in whole.items():
                words |= {k: v for k, v in getattr(vocabulary, name).items() if k not in words}
        return cls(**whole)
