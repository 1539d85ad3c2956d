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
    """The data precoders in √W, as (drop, subcarrier, transmit antenna, user). Column k is w_d,k.
    """
    share: float = 1.0
    """Its share of the subframes, where a scheme alternates between several designs."""

    @cached_property
    def active(self) -> Array:
        """True where data is sent, as (drop, subcarrier, user)."""
        return np.asarray(self.data.any(axis=2))

    @property
    def serves(self) -> bool:
        """Whether any user is sent any data."""
        return bool(self.active.any())


@dataclass(frozen=True, kw_only=True)
class Design(Precoding):
    """What a scheme returns: the precoders of both stations, for a batch of drops.

    The pico station sends its users' symbols through `data`, and what it hears through
    `forwarding`. The macro station sends through `macro`. Symbols have unit energy, so the
    precoders include the powers: their squared magnitudes, summed over the subcarriers, are watts.
    A narrow band has one subcarrier.

    Examples:
        Half duplex in one drop, with 1 W from each of two antennas, and a silent macro station:

        >>> import numpy as np
        >>> from linksim import Design
        >>> design = Design(data=np.ones((1, 1, 2, 1)), macro=np.zeros((1, 1, 4, 1)))
        >>> float(np.sum(abs(design.data) ** 2)), design.serves, design.forward_taps
        (2.0, True, 0)
    """

    macro: Array
    """The macro station's precoder W_M in √W, as (drop, subcarrier, antenna, macro stream). Zeros
    mute that station."""
    forwarding: Array | None = None
    """The forwarding filter W_f, as (drop, transmit antenna, listening antenna, tap). None is half
    duplex."""
    subtracted: Array | None = None
    """The gains (drop, subcarrier, pico user, macro stream) with which the users subtract the
    macro symbols, after decoding them. All zero in a drop where they cannot decode them."""
    decoders: Array | None = None
    """True for each user who decodes the macro signal, as (drop, pico user). That user subtracts it
    with the gain at which it arrives, forwarded part included. With a channel code, the decoding
    can fail."""

    @property
    def forward_taps(self) -> int:
        """The length L of the forwarding filter, or 0 in half duplex."""
        return 0 if self.forwarding is None else self.forwarding.shape[-1]


@dataclass(frozen=True)
class Cell:
    """What a scheme designs from: a batch of drops, and what the pico station can learn of them.

    The link makes it, and hands it to each function that is registered with `scheme`. A scheme that
    designs from `sound` works under imperfect channel knowledge too.

    Examples:
        With perfect knowledge, sounding gives the true channels:

        >>> import numpy as np
        >>> from linksim import Cell, Drop, Hop, Radio
        >>> one = np.ones((1, 1, 1, 1))
        >>> hop = Hop(taps=2 * one, profile=4 * one[0])
        >>> drop = Drop(range(1), Radio(pico_power=1.0, noise_power=0.1), hop, hop, hop, hop)
        >>> cell = Cell(drop, macro=3 * one, sound=drop.channels)
        >>> cell.sound(cell.macro).macro_user.item().real, cell.radio.pico_power
        (6.0, 1.0)
    """

    drop: Drop
    """The true channels. Only the macro station's own precoder should depend on them."""
    macro: Array
    """The macro station's usual precoder, zero forcing with equal powers, as (drop, subcarrier,
    antenna, macro stream) in √W."""
    sound: Callable[[Array], Channels]
    """A function from a macro precoder to the `Channels` that the pico station knows under it. They
    have the errors that the scenario's `[knowledge]` asks for."""

    @property
    def radio(self) -> Radio:
        """The powers, the hardware and the band, which are the same in all drops."""
        return self.drop.radio


@dataclass(frozen=True)
class Prediction:
    """What a formula says of one design, for a batch of drops. All values are linear.

    A function that is registered with `formula` returns one. The run works out the rate and the
    error rates from its SINR.

    Examples:
        A wanted power of 3 W over 1 W of noise, for one user in one drop:

        >>> import numpy as np
        >>> from linksim import Prediction
        >>> noise = np.ones((1, 1, 1))
        >>> predicted = Prediction(3 / noise, tx_power=np.ones(1), disturbance={"own noise": noise})
        >>> round(np.log2(1 + predicted.sinr).item(), 6)
        2.0
    """

    sinr: Array
    """The SINR, as (drop, subcarrier, pico user)."""
    tx_power: Array
    """The pico station's radiated power in watts, as (drop,). It is infinite if the loop
    oscillates."""
    disturbance: Mapping[str, Array] = field(default_factory=dict)
    """The interference plus noise by its parts, each in watts and shaped like `sinr`. It may be
    left out. The parts' names are "interference left", "forwarded noise", "forwarded
    self-interference", "radiated distortion", "other users" and "own noise"."""


PARTS = (
    "interference left",
    "forwarded noise",
    "forwarded self-interference",
    "radiated distortion",
    "other users",
    "own noise",
)
