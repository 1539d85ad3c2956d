"""What arrives at a user who may decode the macro signal before its own."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.arrays import Array, power
from linksim.network.design import Design
from linksim.network.drop import Channels
from linksim.network.radio import SATURATION, Radio
from linksim.theory.formulas import disturbance_and_power
from linksim.theory.wideband import wanted_power
from linksim.units import to_db

_BACK_OFFS = (1e-9, 1.0)
_BISECTIONS = 32


@dataclass(frozen=True)
class Reception:
    """Powers as (drop, subcarrier, user)."""

    wanted: Array
    other_users: Array
    macro: Array
    noise: Array
    """With all else that is forwarded or radiated."""
    self_interference: Array
    """That part of it."""

    def disturbance(self, decoders: Array | None) -> Array:
        """Once the users (drop, user) who do so have subtracted the macro signal."""
        left = self.macro if decoders is None else self.macro * ~decoders[:, None]
        return self.other_users + self.noise + left

    @property
    def macro_sinr(self) -> Array:
        return self.macro / (self.wanted + self.other_users + self.noise)

    def with_data_times(self, factor: Array) -> "Reception":
        return replace(self, wanted=self.wanted * factor, other_users=self.other_users * factor)


def reception(
    channels: Channels, design: Design, radio: Radio, distorted: bool = False
) -> Reception:
    """By the paper's formulas; with `distorted` or a `doubt`, plus the distortion they drop."""
    parts, radiated = disturbance_and_power(channels, design, radio)
    macro, others = parts.pop("interference left"), parts.pop("other users")
    noise = np.sum(list(parts.values()), axis=0)
    if distorted or channels.doubt:
        watts = np.minimum(radiated, SATURATION * radio.pico_power)[:, None, None]
        relay_gain = parts["forwarded noise"] / parts["own noise"]
        noise += watts * radiated_distortion(channels, radio)
        noise += relay_gain * heard_distortion(channels, radio).mean(axis=2, keepdims=True)
    wanted = wanted_power(channels.pico_user, design.data)
    return Reception(wanted, others, macro, noise, parts["forwarded self-interference"])


def radiated_distortion(channels: Channels, radio: Radio) -> Array:
    """(drop, subcarrier, user), for each watt that the antennas radiate in equal parts."""
    evm = radio.measured_evm or radio.tx_distortion * radio.band.plain_occupancy
    return evm * power(channels.pico_user).mean(axis=-1) / radio.band.subcarriers


def heard_distortion(channels: Channels, radio: Radio) -> Array:
    """(drop, 1, listening antenna): of the macro signal, on each subcarrier."""
    level = radio.rx_distortion * radio.band.plain_occupancy
    return level * power(channels.macro_pico).sum(axis=-1).mean(axis=1, keepdims=True)


def spare_db(macro_sinr: Array, radio: Radio) -> Array:
    """(drop, user): by how much the macro signal's SINR is above what its code needs."""
    if code := radio.macro_code:
        return code.flat_db(macro_sinr.swapaxes(1, 2)) - code.needed_db
    carried = np.expm1(np.log1p(macro_sinr).mean(axis=1))
    return to_db(np.maximum(carried / (2**radio.macro_rate - 1), 1e-30))


def missed_share(macro_sinr: Array, radio: Radio) -> Array:
    """(drop, user): of the macro station's blocks. An ideal code misses all or none."""
    spare = spare_db(macro_sinr, radio)
    if code := radio.macro_code:
        return code.error_rate(spare + code.needed_db)
    return (spare < -1e-9).astype(float)


def backed_off(design: Design, channels: Channels, radio: Radio) -> Design:
    """The design with the most of its data's power at which all its decoders keep their margin.

    Where none is low enough, they do not try.
    """
    assert design.decoders is not None
    arriving, decoders = reception(channels, design, radio), design.decoders

    def holds(factor: Array) -> Array:
        sinr = arriving.with_data_times(factor[:, None, None]).macro_sinr / radio.decoding_margin
        return np.asarray(((spare_db(sinr, radio) >= 0) | ~decoders).all(axis=1))

    low, high = (np.full(len(decoders), each) for each in _BACK_OFFS)
    can, low = holds(low), np.where(holds(high), high, low)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        fits = holds(middle)
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    data = design.data * np.sqrt(np.where(can, low, 1))[:, None, None, None]
    return replace(design, data=data, decoders=decoders & can[:, None])
