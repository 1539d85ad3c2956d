"""A link's metrics, and its words for schemes and keys. A result folder keeps them, so that its
report needs no plug-in."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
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
    baselines: Mapping[str, str] = field(default_factory=dict)
    """The scheme against which gains are taken, with its words in a sentence. A sweep over links
    may have several."""
    main_metrics: Sequence[str] = ()
    """A report opens with the first of these that the results have."""

    def baseline_among(self, schemes: Collection[str]) -> str:
        """Empty if there is none."""
        return next((name for name in self.baselines if name in schemes), "")

    def in_a_sentence(self, scheme: str) -> str:
        return self.baselines.get(scheme) or lowered(self.schemes.get(scheme, scheme))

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
            described.get("baselines", {}),
            tuple(described.get("main_metrics", ())),
        )

    @classmethod
    def merged(cls, each: Iterable["Vocabulary"]) -> "Vocabulary":
        """Where they differ, the first holds."""
        whole: dict[str, Any] = {p.name: {} for p in fields(cls) if p.name != "main_metrics"}
        main: list[str] = []
        for vocabulary in each:
            main += vocabulary.main_metrics
            for name, words in whole.items():
                words |= {k: v for k, v in getattr(vocabulary, name).items() if k not in words}
        return cls(**whole, main_metrics=tuple(dict.fromkeys(main)))


def lowered(label: str) -> str:
    """As within a sentence. A first word with capitals of its own keeps them.

    >>> lowered("Bit error rate"), lowered("SINR"), lowered("Es/N0")
    ('bit error rate', 'SINR', 'Es/N0')
    """
    return label[:1].lower() + label[1:] if label.partition(" ")[0][1:].islower() else label
