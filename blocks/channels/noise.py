"""Thermal noise."""

import math
from typing import Any

from linksim.engine.block import Setup, Tiled, parameter, state
from linksim.engine.random import Stream
from linksim.engine.tiles import Chunk, Tape
from linksim.errors import InputError
from linksim.network.band import Band
from linksim.units import from_db


class Awgn(Tiled, kw_only=False):
    """samples → samples, with white circular Gaussian noise on each antenna.

    `Awgn(snr_db, band)` gives a signal of unit power that SNR on each used subcarrier. That is
    Es/N0, whatever the guard band, the prefix and the oversampling. `Awgn(power=...)` gives the
    noise power of each sample instead.

    >>> Awgn(20, Band(512, 256, 36)).sample_power
    0.02
    """

    snr_db: float | None = None
    band: Band | None = None
    power: float | None = parameter(None, ge=0)
    random: Stream = state()

    def __init__(self, *values: Any, **parameters: Any) -> None:
        super().__init__(*values, **parameters)
        given = tuple(each is not None for each in (self.snr_db, self.band, self.power))
        if given not in ((True, True, False), (False, False, True)):
            raise InputError("Awgn takes snr_db with the band in which that holds, or power alone")

    @property
    def sample_power(self) -> float:
        if self.band is None or self.snr_db is None:
            return self.power or 0.0
        return from_db(-self.snr_db) / self.band.occupancy

    def start(self, setup: Setup) -> None:
        self.random = setup.random

    def tile(self, tape: Tape, x: Chunk) -> Chunk:
        return self.random._added_on(tape, x, math.sqrt(self.sample_power))
