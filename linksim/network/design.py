"""What a scheme is given and returns, and what a formula predicts from that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from linksim.arrays import Array
from linksim.network.drop import Channels, Drop
from linksim.network.radio import Radio


@dataclass(frozen=True, kw_only=True)
class Precoding:
    """How a transmitter spreads its streams, for a batch of drops. It includes the power, in √W."""

    data: Array
    """Column k is w_d,k: (drop, subcarrier, transmit antenna, user)."""
    share: float = 1.0
    """The share of the subframes, where a scheme alternates between several designs."""

    @cached_property
    def active(self) -> Array:
        """(drop, subcarrier, user): where data is sent."""
        return np.asarray(self.data.any(axis=2))

    @property
    def serves(self) -> bool:
        return bool(self.active.any())


@dataclass(frozen=True, kw_only=True)
class Design(Precoding):
    """The precoders of both stations: the pico station's `data`, with its `share`, and these."""

    macro: Array
    """W_M: (drop, subcarrier, antenna, macro stream). Zeros mute the macro station."""
    forwarding: Array | None = None
    """W_f: (drop, transmit antenna, listening antenna, tap). None is half duplex."""
    subtracted: Array | None = None
    """The gains (drop, subcarrier, pico user, macro stream) with which the users subtract the
    macro symbols, after decoding them. All zero in a drop where they cannot decode them."""
    decoders: Array | None = None
    """(drop, pico user): who decodes the macro signal, and subtracts it with the gain at which it
    arrives, forwarded part included. With a channel code that can fail."""

    @property
    def forward_taps(self) -> int:
        return 0 if self.forwarding is None else self.forwarding.shape[-1]


@dataclass(frozen=True)
class Cell:
    """What a scheme designs from."""

    drop: Drop
    """The true channels. Only the macro station's own precoder should depend on them."""
    macro: Array
    """The macro station's usual precoder: zero forcing with equal powers."""
    sound: Callable[[Array], Channels]
    """What the pico station learns of the channels under a macro precoder."""

    @property
    def radio(self) -> Radio:
        return self.drop.radio


@dataclass(frozen=True)
class Prediction:
    """What a formula says of one design. All values are linear."""

    sinr: Array
    """(drop, subcarrier, pico user)."""
    tx_power: Array
    """(drop,): the pico station's radiated power in watts; infinite if the loop oscillates."""
    disturbance: Mapping[str, Array] = field(default_factory=dict)
    """The parts of the SINR's denominator, in watts and shaped like it, under names of `PARTS`."""


PARTS = (
    "interference left",
    "forwarded noise",
    "forwarded self-interference",
    "radiated distortion",
    "other users",
    "own noise",
)
