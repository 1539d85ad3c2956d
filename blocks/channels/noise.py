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
    """Adds white circular Gaussian noise, independently on each antenna.

        y[t] = x[t] + n[t],  E|n|² = 10^(−snr_db / 10) / band.occupancy

    `Awgn(snr_db, band)` gives a signal of unit power that SNR on each used subcarrier, whatever the
    guard band, the prefix and the oversampling. `Awgn(power=...)` sets E|n|² itself, and
    `sample_power` tells it either way.

    Ports:
        - In and out: samples (antenna).

    Examples:
        Half of this band is used, so an SNR of 20 dB takes a noise power of 0.02:

        >>> from linksim import Band, Graph, Simulation, blocks
        >>> graph, noise = Graph(), blocks.Awgn(20, Band(512, 256, 36))
        >>> y = graph.add("y", noise, graph.add("silence", blocks.Playback([0])))
        >>> _ = graph.add("power", blocks.PowerMeter(), y)
        >>> simulation = Simulation(graph)
        >>> simulation.run(50_000)
        >>> noise.sample_power, simulation["power"].read().round(3).tolist()
        (0.02, [0.02])
    """

    snr_db: float | None = parameter(
        None, "The Es/N0 of a signal of unit power, in dB. It needs `band`."
    )
    band: Band | None = parameter(None, "The band in which `snr_db` holds.")
    power: float | None = parameter(
        None,
        "The linear noise power of a sample on one antenna, in place of `snr_db` and `band`.",
        ge=0,
    )
    random: Stream = state()

    def __init__(self, *values: Any, **parameters: Any) -> None:
        super().__init__(*values, **parameters)
        given = tuple(each is not None for each in (self.snr_db, self.band, self.power))
        if given not in ((True, True, False), (False, False, True)):
            raise InputError("Awgn takes snr_db with the band in which that holds, or power alone")

    @property
    def sample_power(self) -> float:
        """The linear noise power of a sample on one antenna, however it was given."""
        if self.band is None or self.snr_db is None:
            return self.power or 0.0
        return from_db(-self.snr_db) / self.band.occupancy

    def start(self, setup: Setup) -> None:
        self.random = setup.random

    def tile(self, tape: Tape, x: Chunk) -> Chunk:
        return self.random._added_on(tape, x, math.sqrt(self.sample_power))
