"""The full-duplex front end as one block, which trains itself."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from linksim.arrays import Array
from linksim.engine.block import Block, Setup, parameter, state
from linksim.engine.graph import Composite, Graph, Wire
from linksim.engine.plugin_bases import Canceller
from linksim.engine.signals import Kind
from linksim.engine.simulation import Simulation, Story
from linksim.errors import InputError, warn
from linksim.measure.readings import Readings
from linksim.network.band import Band
from linksim.network.radio import Leak
from linksim.network.schedule import SubframeFormat
from linksim.units import from_db

from ..basic import Add, Gain, Playback
from ..cancellers.training import PilotSwitch
from ..channels.noise import Awgn
from ..impairments.chain import block_of, memory_of
from .front_end import FrontEnd, Training, Transmitter, warn_of_short_canceller
from .guard import OPEN, TRIP_LEVEL, BackOff, Guard
from .ranging import Expected

_MOST_REPEATS = 200_000
_STEP, _LAST_LEVEL = 10 ** (-3 / 20), 4


def _powers(given: Any) -> Any:
    if not np.all(np.isfinite(powers := np.asarray(given, float)) & (powers >= 0)):
        raise ValueError("should be 0 or more, for all drops or for each")
    return powers if powers.ndim else float(powers)


Powers = Annotated[Any, BeforeValidator(_powers)]


class FullDuplex(Composite, kw_only=False):
    """A full-duplex front end, with its self-interference, its noise and a self-training canceller.

        send → limiter → transmitter → radiated → self-interference channel
        arrive + noise + self-interference → receiver → canceller → cleaned

    In each subframe's training symbols it draws a new Rayleigh self-interference channel, sends
    pilots in place of its input, and fits its canceller. It hears no one else meanwhile, and puts
    out nothing. The samples to send may come from the cleaned ones, through a `Delay`.
    `training_symbols` tells how long a training it needs.

    `simulation[name].residual` is the last training's channel less its estimate, as (drop, receive
    antenna, transmit antenna, tap); 0 if the canceller is not a fixed linear filter. The limiter
    holds an unstable loop 30 dB above `power`, and a link reports it as `oscillating`.

    With `protection` it sets its receiver's range before each training, and puts out nothing while
    the loop runs away. If that repeats it lowers its output by 3 dB, three times at most, which
    `simulation[name].factor` tells as an amplitude. After that it takes turns to listen and to
    send: there is no self-interference, and a link's rate counts half.

    Ports:
        - In: the samples to send (transmit antenna).
        - In: the samples that arrive from others (receive antenna), without noise.
        - Out: the radiated samples (transmit antenna).
        - Out: the cleaned samples (receive antenna).

    Examples:
        The self-interference is 60 dB above the noise, and only the noise is left:

        >>> from linksim import Band, Graph, Simulation, SubframeFormat, blocks
        >>> band, graph = Band(256, 256, 16), Graph()
        >>> subframe = SubframeFormat(band, training=1)
        >>> data = graph.add("data", blocks.RandomSymbols(band, "qpsk"))
        >>> own = graph.add("own", blocks.Modulator(band), data)
        >>> nobody = graph.add("nobody", blocks.Playback([0]))
        >>> radio = blocks.FullDuplex(subframe, snr_db=30, coupling_db=30)
        >>> radiated, cleaned = graph.add("radio", radio, own, nobody)
        >>> _ = graph.add("left", blocks.PowerMeter(), cleaned)
        >>> simulation = Simulation(graph)
        >>> simulation.run(2 * subframe.ticks)
        >>> simulation["left"].read().round(4).tolist()
        [0.001]
    """

    subframe: SubframeFormat = parameter(
        ..., "The subframe's format, with at least `training_symbols()` symbols of `training`."
    )
    snr_db: float = parameter(
        ...,
        "The Es/N0 of an arriving signal of unit power, in dB, which sets the receiver's noise "
        "as for `Awgn`.",
    )
    coupling_db: float = parameter(
        ...,
        "The mean power gain of the self-interference channel between two antennas, in dB. With "
        "-inf there is none.",
        le=200,
        allow_inf_nan=True,
    )
    taps: int = parameter(
        1,
        "The number of taps, one tick apart, of the self-interference channel and of a canceller "
        "that is given by name.",
        ge=1,
        le=64,
    )
    canceller: Any = parameter(
        "least-squares", "The canceller: a block, a registered name, or a scenario's entry."
    )
    residual_db: float | None = parameter(
        None,
        "The mean power gain that least squares is to leave, in dB: it trains only so much. By "
        "default, pilots at full power fill the training symbols.",
    )
    transmitter: Sequence[Any] = parameter(
        (), "The transmitter's impairments, as `Chain` takes them."
    )
    receiver: Sequence[Any] = parameter((), "The receiver's impairments, as `Chain` takes them.")
    tx_distortion_db: float | None = parameter(
        None, "The transmitter's Gaussian distortion (μ_x), in dB over the signal's power.", le=0
    )
    rx_distortion_db: float | None = parameter(
        None, "The receiver's Gaussian distortion (μ_y), in dB over the received power.", le=0
    )
    power: float = parameter(
        1.0,
        "The linear operating power of all transmit antennas together, which scales the pilots "
        "and the impairments.",
        gt=0,
    )
    arriving_power: Powers = parameter(
        1.0,
        "The linear mean power from others at each receive antenna: one number, or one for each "
        "drop.",
    )
    protection: bool = parameter(
        False,
        "Whether it guards against oscillation, as a station that forwards what it hears must.",
    )
    sending_power: Powers = parameter(
        0.0,
        "The linear power that `protection` expects it to send: one number, or one for each "
        "drop. With 0, that is `power`.",
    )

    @property
    def band(self) -> Band:
        """The subframe's band."""
        return self.subframe.band

    @property
    def is_protected(self) -> bool:
        """Whether `protection` acts, which takes some self-interference."""
        return self.protection and self.coupling_db > -math.inf

    def training_symbols(self, antennas: int = 1) -> int:
        """The fewest training symbols that its subframe needs, with so many transmit antennas."""
        if self.coupling_db == -math.inf:
            return 0
        return math.ceil(self._shortest(antennas, 1).training_ticks / self.band.symbol_ticks)

    def wire(self, graph: Graph, name: str, send: Wire, arrive: Wire) -> tuple[Wire, Wire]:
        sending, listening = send.signal.shape[0], arrive.signal.shape[0]
        if self.subframe.training < (needed := self.training_symbols(sending)):
            raise InputError(
                f"{name} needs SubframeFormat(..., training={needed}) for its canceller, but its "
                f"subframe has {self.subframe.training}"
            )
        front_end = self._front_end(sending, listening)
        if self.residual_db is not None and front_end.noise_like_ticks:
            warn(
                f"{name}: residual_db has no effect, as its canceller trains on noise at full power"
            )
        silence = graph.add(f"{name}.silence", Playback(np.zeros((0, sending))))
        pilots = graph.add(f"{name}.pilots", PilotSwitch(), silence)
        signal = graph.add(
            f"{name}.combiner", Add(), pilots, graph.add(f"{name}.mute", Gain(), send)
        )
        heard = graph.add(f"{name}.listening", Gain(), arrive)
        heard = graph.add(f"{name}.heard", Awgn(self.snr_db, self.band), heard)
        _, radiated, cleaned = front_end.wire(graph, name, signal, heard)
        if self.training_symbols():
            warn_of_short_canceller(name, front_end.canceller, self.taps, self._memory)
        if self.is_protected:
            chosen = graph.add(f"{name}.turns", _Turns(), cleaned, graph.wire(f"{name}.received"))
            nothing = graph.add(f"{name}.nothing", Playback(np.zeros((0, listening))))
            hold = 2 * (front_end.canceller.memory_samples + 2 * self.band.oversampling)
            guard = Guard(hold=hold, last_level=_LAST_LEVEL)
            cleaned = graph.add(f"{name}.guard", guard, chosen, nothing, chosen)
        taps = max(self.taps, front_end.canceller.memory_samples + 1)
        return radiated, graph.add(name, _Gate(sending=sending, taps=taps), cleaned)

    def probes(self, name: str) -> Collection[str]:
        return (f"{name}.sent", f"{name}.received") if self.training_symbols() else ()

    def story(self, simulation: Simulation, name: str) -> Story | None:
        return self._trainings(simulation, name) if self.training_symbols() else None

    def _trainings(self, simulation: Simulation, name: str) -> Story:
        _, listening, sending, _ = simulation[name].residual.shape
        front_end, each = self._front_end(sending, listening), self.subframe
        leaks, pilots = (simulation.stream(f"{name}/{what}") for what in ("leak", "training"))
        gates = [simulation[name], simulation[f"{name}.mute"], simulation[f"{name}.listening"]]
        guard = simulation[f"{name}.guard"] if self.is_protected else None
        back_off = BackOff(np.array(guard.level) if guard else np.zeros(1, int), _LAST_LEVEL)
        expected, probes = self._expected(sending, listening), simulation.composite_probes
        while True:
            for gate in gates:
                gate.factor = 0
            leaking = (back_off.level < _LAST_LEVEL)[:, None, None, None]
            if guard:
                guard.begin(back_off.level)
                guard.threshold = OPEN
                simulation[f"{name}.turns"].begin(back_off.level == _LAST_LEVEL)
            drawn = (front_end.draw_leak(leaks) * leaking, front_end.draw_pilots(pilots))
            ticks = self.band.pace.until(simulation.now, each.training)
            training = yield from front_end.train(simulation, probes, name, ticks, *drawn, expected)
            simulation[name].note(training, leaking)
            for gate in gates:
                gate.factor = 1
            if guard:
                guard.threshold = TRIP_LEVEL * expected.heard.sum(axis=1)
                simulation[name].factor = _STEP ** (back_off.level % _LAST_LEVEL)
            ticks = self.band.pace.until(simulation.now, each.length - each.training)
            yield simulation.env.timeout(ticks)
            if guard:
                back_off.note(guard.is_troubled(ticks))
                guard.level = back_off.level

    def _expected(self, sending: int, listening: int) -> Expected:
        noise = Awgn(self.snr_db, self.band).sample_power
        sent = np.reshape(
            np.where(self.sending_power, self.sending_power, self.power), (-1, 1, 1, 1)
        )
        heard = np.reshape(self.arriving_power + noise, (-1, 1)) * np.ones(listening)
        return Expected(heard, sent * np.eye(sending) / sending)

    @property
    def _memory(self) -> int:
        return memory_of([*self.transmitter, *self.receiver], self.band.tick_rate_hz)

    @property
    def _slot_ticks(self) -> int:
        return self.subframe.training * self.band.symbol_ticks

    def _front_end(self, sending: int, listening: int) -> FrontEnd:
        """Unless a residual is asked for, orthogonal pilots fill the whole training slot."""
        least = self._shortest(sending, listening)
        if self.residual_db is not None or least.noise_like_ticks:
            return least
        more = max(self._slot_ticks - least.training_ticks, 0) // least.pilot_period
        return replace(least, leak=replace(least.leak, repeats=1 + more))

    def _shortest(self, sending: int, listening: int) -> FrontEnd:
        coupling, noise = from_db(self.coupling_db), Awgn(self.snr_db, self.band).sample_power
        taps = self.taps + self._memory * self.protection
        canceller = block_of("canceller", self.canceller, taps=taps)
        if not isinstance(canceller, Canceller):
            raise InputError(f"FullDuplex.canceller = {canceller!r}: should be a canceller")
        leak = Leak(coupling, self.taps, 1, self.power)
        if self.residual_db is not None and not canceller.training_samples(sending):
            # Least squares on orthogonal pilots, sent T times, leaves noise / (T · their power).
            energy = noise / from_db(self.residual_db)
            repeats = math.ceil(energy / self.power)
            if repeats > _MOST_REPEATS:
                raise InputError(
                    f"residual_db = {self.residual_db:g} needs the pilots sent {repeats:.3g} times "
                    f"at snr_db = {self.snr_db:g}, but the most is {_MOST_REPEATS}: raise either"
                )
            leak = replace(leak, repeats=repeats, training_power=energy / repeats)
        levels = (self.tx_distortion_db, self.rx_distortion_db)
        mu_x, mu_y = (None if level is None else from_db(level) for level in levels)
        transmitter = Transmitter(self.power, self.transmitter, mu_x)
        received = self.arriving_power + coupling * self.power + noise
        parts = (transmitter, sending, listening, leak, canceller, received, self.receiver, mu_y)
        return FrontEnd(*parts, sets_range=self.is_protected)


class _Turns(Block):
    """The canceller's output, or its input while the station takes turns and nothing leaks."""

    inputs = {"cleaned": Kind.SAMPLES, "received": Kind.SAMPLES}
    takes_turns: bool = state(False)
    subframes: int = state(0)
    halved: int = state(0)

    def begin(self, takes_turns: Any) -> None:
        self.takes_turns = takes_turns
        self.subframes, self.halved = self.subframes + 1, self.halved + takes_turns

    def readings(self) -> Readings:
        return Readings(time_share=1 - self.halved / np.maximum(self.subframes, 1) / 2)

    def step(self, cleaned: Array, received: Array, y: Array) -> None:
        for antenna in range(len(y)):
            y[antenna] = received[antenna] if self.takes_turns else cleaned[antenna]


class _Gate(Gain):
    """The front end's output, which is shut during a training."""

    sending: int
    taps: int
    residual: Array = state()

    def start(self, setup: Setup) -> None:
        super().start(setup)
        shape = (setup.drops, *setup.shapes[0], self.sending, self.taps)
        self.residual = np.zeros(shape, np.complex128)

    def note(self, training: Training, leaking: Array) -> None:
        self.residual[:] = 0
        if training.estimate is not None:
            self.residual[..., : training.self_interference.shape[-1]] += training.self_interference
            self.residual[..., : training.estimate.shape[-1]] -= training.estimate * leaking
