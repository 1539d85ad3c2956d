"""What a formula takes for granted, and how a rerun can make that true."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from linksim.engine.block import Block
from linksim.registry import entries


@dataclass(frozen=True)
class Assumption:
    """A possible cause of a gap between formula and waveform, and what removes it.

    `Link.assumptions` returns these. Where a formula differs, `validate` runs the same drops again
    with each made true, and reports how much of the gap that explains.

    Examples:
        >>> import linksim
        >>> at_rest = linksim.Assumption("moving channels", {"channels.speed_kmh": 0})
        >>> louder = linksim.Assumption("too much noise", {"snr_db": lambda now: now + 20})
        >>> linear = linksim.Assumption("the amplifier", off=["amplifier.1"])
        >>> louder.keys["snr_db"](10), linear.off
        (30, ['amplifier.1'])
    """

    cause: str
    """Its words in `attribution.csv` and in the finding."""
    keys: Mapping[str, Any] = field(default_factory=dict)
    """New values under dotted keys. A function takes the key's value, and gives the new one."""
    off: Collection[str] = ()
    """Names that the rerun has in `Link.off`. A block on samples of that name is bypassed. Any
    other name must be one for which the link looks there, or `validate` refuses it at once."""


class Impaired(Assumption):
    """That some hardware has no flaw. Such causes are ranked by the rate that they cost."""


def by_cause(blocks: Mapping[str, Block]) -> dict[str, list[str]]:
    """The names of impairments, under their causes. Those that share an oscillator are one."""
    sharing: dict[tuple[type, str], list[str]] = {}
    for name, block in blocks.items():
        sharing.setdefault((type(block), block.noise_name(name)), []).append(name)
    return {
        f"{model_name(model)} ({' and '.join(names)})": names
        for (model, _), names in sharing.items()
    }


def model_name(model: type) -> str:
    """As scenarios call an impairment."""
    names = {each: name for name, each in entries("impairment").items()}
    return names.get(model, model.__name__)
