"""Samples that are taken at the wrong time. Their delays count against the prefix."""

import math

import numpy as np

from linksim.arrays import Array
from linksim.engine.block import Setup, parameter, state
from linksim.engine.plugin_bases import Impairment, impairment
from linksim.errors import InputError

_RING = 512
_TAPS = 8
_LONGEST_TICKS = 2**16
# In cycles a tick: the band that a fraction of a tick is fitted over, and the weight of the rest.
_BAND, _BEYOND = 0.3, 1e-3
# Taps on each side of the instant that the clock's interpolator reads.
_REACH = 8


@impairment("timing-offset")
class TimingOffset(Impairment):
    """A fixed delay, as from a cable, or from an FFT window that opens early.

        y(t) = x(t − delay_ns − u · random_ns)

    Each drop draws u evenly from 0 to 1. Whole ticks are exact. A fraction is a filter of 8 taps,
    fitted over the middle 60 % of the simulated band. Its error is below −35 dB from 3 ticks on.
    Below that, a causal filter can do less: at half a tick, the error reaches −16 dB at the edges
    of that band.

    Ports:
        - In and out: samples (antenna).

    Examples:
        At 10 MS/s, 200 ns are two ticks:

        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> x = graph.add("x", blocks.Playback([1, 2]))
        >>> y = graph.add("y", blocks.TimingOffset(delay_ns=200), x)
        >>> simulation = Simulation(graph, probes=["y"], sample_rate_hz=10e6)
        >>> simulation.run(4)
        >>> simulation.probes["y"].values.real.ravel().tolist()
        [0.0, 0.0, 1.0, 2.0]
    """

    delay_ns: float = parameter(0.0, "The delay of every drop, in ns (0: off).", ge=0)
    random_ns: float = parameter(
        0.0, "The most by which a drop is later still, in ns (0: off).", ge=0
    )
    first: int = state(0)
    taps: Array = state()
    seen: Array = state()
    tick: int = state(0)

    @property
    def common_noise(self) -> bool:
        return True

    def _filter(self, rate_hz: float, draw: float) -> tuple[int, Array]:
        """Its first tap's lag, and its taps."""
        ticks = (self.delay_ns + draw * self.random_ns) * 1e-9 * rate_hz
        if abs(ticks - round(ticks)) < 2e-3:
            return round(ticks), np.ones(1)
        lags = max(math.floor(ticks) - _TAPS // 2 + 1, 0) + np.arange(_TAPS)

        def alike(apart: Array) -> Array:
            return 2 * _BAND * np.sinc(2 * _BAND * apart) + _BEYOND * np.sinc(apart)

        return int(lags[0]), np.linalg.solve(alike(lags[:, None] - lags), alike(lags - ticks))

    @property
    def delay(self) -> int:
        """The ticks to its strongest tap. That depends on the rate, and is known once it starts."""
        return self.__dict__.get("_delay", 0)

    def memory_ticks(self, rate_hz: float) -> int:
        """How many past ticks an output depends on at that tick rate, at the longest delay."""
        first, taps = self._filter(rate_hz, 1.0)
        return first + len(taps) - 1

    def start(self, setup: Setup) -> None:
        if (ticks := self.memory_ticks(setup.sample_rate_hz) + _TAPS) > _LONGEST_TICKS:
            most = (_LONGEST_TICKS - 2 * _TAPS) / setup.sample_rate_hz * 1e9
            raise InputError(
                f"delay_ns + random_ns = {self.delay_ns + self.random_ns:g} is past the {most:.0f} "
                "that it can hold"
            )
        assert setup.common_random
        self.first, taps = self._filter(setup.sample_rate_hz, setup.common_random.uniform(1).item())
        self.taps = np.pad(taps, (0, _TAPS - len(taps)))
        self.seen = np.zeros(max(1 << ticks.bit_length(), _RING), complex)
        self.__dict__["_delay"] = self.first + int(taps.argmax())

    def step(self, x: complex) -> complex:
        now, last = self.tick, len(self.seen) - 1
        self.seen[now & last], self.tick = x, now + 1
        y = 0j
        for k in range(_TAPS):
            y += self.taps[k] * self.seen[(now - self.first - k) & last]
        return y


@impairment("clock-offset")
class ClockOffset(Impairment):
    """A sampling clock that is off, so that the samples slip against the other station's.

        y[t] = x(t − d − ε·t)

    ε is offset_ppm · 10⁻⁶ in a receiver's chain, and its negative anywhere else. A fast receiver
    thus sees the signal come later and later. The interpolator needs a delay d of 7 ticks. Where
    the signal comes earlier and earlier, `slip_samples` add to d, and a run that uses them up is
    stopped. The error is below −60 dB for a signal that fills 60 % of the simulated band. It cannot
    stand in a loop.

    Ports:
        - In and out: samples (antenna).

    Examples:
        With 1000 ppm, a pulse at tick 2000 comes 7 + 2 ticks late:

        >>> import numpy as np
        >>> from linksim import Graph, Simulation, blocks
        >>> graph = Graph()
        >>> pulse = graph.add("pulse", blocks.Playback(np.arange(2001) == 2000))
        >>> y = graph.add("receiver", blocks.ClockOffset(offset_ppm=1000), pulse)
        >>> simulation = Simulation(graph, probes=["receiver"])
        >>> simulation.run(2020)
        >>> print(abs(simulation.probes["receiver"].values).argmax())
        2009
    """

    offset_ppm: float = parameter(
        0.0, "By how much the clock is fast, in parts per million (0: off).", ge=-1000, le=1000
    )
    slip_samples: int = parameter(
        4, "The most by which the signal may come earlier, in ticks.", ge=0, le=256
    )
    drift: float = state()
    seen: Array = state()
    tick: int = state(0)

    @property
    def slips(self) -> bool:
        """Whether its delay drifts, which the ideal receiver then follows."""
        return bool(self.offset_ppm)

    @property
    def delay(self) -> int:
        """The delay d in ticks at the start, without any `slip_samples`."""
        return (_REACH - 1) * self.slips

    @property
    def latest_ticks(self) -> int:
        """The most by which the signal may come later."""
        return _RING - 2 * _REACH

    def drift_in(self, chain: str) -> float:
        """The drift ε, in ticks a tick, in the chain of that name."""
        return (1 if "receiver" in chain.split(".") else -1) * self.offset_ppm * 1e-6

    def start(self, setup: Setup) -> None:
        self.drift = self.drift_in(setup.name)
        self.seen = np.zeros(_RING, complex)

    def step(self, x: complex) -> complex:
        if not self.drift:
            return x
        now = self.tick
        self.seen[now % _RING], self.tick = x, now + 1
        delay = _REACH - 1 + self.slip_samples * (self.drift < 0) + self.drift * now
        if not _REACH - 1 <= delay < _RING - _REACH - 1:
            raise ValueError(
                "the clock has slipped too far: raise slip_samples, or shorten the run"
            )
        whole = int(delay)
        fraction = delay - whole
        if not fraction:
            return self.seen[(now - whole) % _RING]
        y, sine = 0j, math.sin(math.pi * fraction) / math.pi
        for k in range(1 - _REACH, _REACH + 1):
            apart = fraction - k
            taper = 1 - (apart / (_REACH + 1)) ** 2
            y += (1 - 2 * (k & 1)) * sine / apart * taper**5 * self.seen[(now - whole - k) % _RING]
        return y
