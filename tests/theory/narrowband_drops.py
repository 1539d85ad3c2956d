"""Rayleigh drops at the scale of real path losses, for the tests of the narrowband theory."""

import numpy as np

from linksim.network.drop import Channels
from linksim.network.radio import Radio
from linksim.theory.narrowband import sinr

RADIO = Radio(pico_power=1.3, noise_power=1e-12, residual_gain=1e-11, phase=0.7)


def gaussian(random, variance, *shape):
    return random.normal(size=(*shape, 2)) @ np.array([1, 1j]) * np.sqrt(variance / 2)


def rayleigh(drops, streams=1, users=1, tx=2, rx=2, seed=0, interference=1e-10):
    random = np.random.default_rng(seed)
    return Channels(
        macro_pico=gaussian(random, 1e-8, drops, rx, streams),
        macro_user=gaussian(random, interference, drops, users, streams),
        pico_user=gaussian(random, 1e-10, drops, users, tx),
    )


def pick(channels, index):
    return Channels(
        channels.macro_pico[index], channels.macro_user[index], channels.pico_user[index]
    )


def rates(channels, precoders, radio):
    return np.log1p(sinr(channels, precoders.forwarding, precoders.data, radio)) / np.log(2)
