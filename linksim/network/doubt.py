"""What a station knows of its own ignorance."""

from dataclasses import dataclass

from linksim.arrays import Array


@dataclass(frozen=True)
class Drift:
    """How the users' channels move away from the sounded ones while a design is in use."""

    correlations: Array
    """(instant,): of a channel with its sounded self, at evenly spread instants of that time."""
    macro_power: Array
    """(drop, user, stream): the mean power of `Channels.macro_user`."""
    pico_covariance: Array
    """(drop, user, antenna, antenna): E hᴴ h of a row h of `Channels.pico_user`."""
    macro_profile: Array
    """(drop, user, tap): the share of each delay in the first of those."""
    pico_profile: Array


@dataclass(frozen=True)
class Doubt:
    """The mean powers of the estimates' errors, each shaped like that part of `Channels`."""

    macro_pico: Array
    macro_user: Array
    pico_user: Array
    drift: Drift | None = None
