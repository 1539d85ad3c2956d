"""The bases of the hardware models that users plug in."""

from collections.abc import Callable
from functools import partial
from typing import Any

from linksim.arrays import Array
from linksim.engine.block import Block, ScalarBlock, arguments, parameter_model
from linksim.engine.signals import Kind, Shape
from linksim.errors import InputError
from linksim.registry import Entry, decorator


class Impairment(ScalarBlock):
    """The base of a hardware model for one antenna's transmit or receive chain.

    Write `step(self, x) -> complex`, or `process(self, x)` on an array of samples. Add an argument
    `noise` for a complex Gaussian number of unit power, and `state` fields for memory. In a link,
    `x` is scaled so that the chain's operating power is 1: a model means the same at 30 dBm as at
    −60.

    A link also looks for three optional members:

    - `memory_ticks(self, rate_hz)` returns how many past ticks an output depends on, which a
      canceller's taps must cover too.
    - `agc_held: bool = state(False)` is true while a full-duplex station trains.
    - `slips = True` says that its delay drifts, so that the ideal receiver follows it.

    Examples:
        An echo of half the amplitude, one sample late:

        >>> import linksim
        >>> from linksim import blocks
        >>> class Echo(linksim.Impairment):
        ...     last: complex = linksim.state(0j)
        ...     def step(self, x):
        ...         y, self.last = x + 0.5 * self.last, x
        ...         return y
        >>> graph = linksim.Graph()
        >>> y = graph.add("y", Echo(), graph.add("x", blocks.Playback([1])))
        >>> simulation = linksim.Simulation(graph, probes=["y"])
        >>> simulation.run(3)
        >>> simulation.probes["y"].values.real.ravel().tolist()
        [1.0, 0.5, 0.0]
    """


class Memoryless(Impairment):
    """The base of an impairment without state: each output sample depends on one input sample.

    It is written as any `Impairment` is, and `check_block` also tests that it has no memory.

    Examples:
        Third-order compression. Without state, `step` can be called as it is:

        >>> import linksim
        >>> class Cubic(linksim.Memoryless):
        ...     third: float = 0.1
        ...     def step(self, x):
        ...         return x * (1 - self.third * abs(x) ** 2)
        >>> [round(Cubic().step(x), 6) for x in (0.1, 1)]
        [0.0999, 0.9]
    """


class Canceller(Block):
    """The base of a digital canceller, which removes a station's own self-interference.

    Write `step(self, sent, received, cleaned)` or `process(self, sent, received)`, and `fit`, which
    a full-duplex station calls after each training.

    Ports:
        - In: `sent`, samples (transmit antenna), and `received`, samples (receive antenna).
        - Out: `cleaned`, samples (receive antenna).

    Examples:
        For one antenna and one tap, the least-squares gain is Σ y · conj(x) / Σ|x|²:

        >>> import numpy as np
        >>> import linksim
        >>> from linksim import blocks
        >>> class OneTap(linksim.Canceller):
        ...     gain: complex = linksim.state(0j)
        ...     def fit(self, sent, received):
        ...         self.gain = np.vecdot(sent, received, axis=1) / np.vecdot(sent, sent, axis=1)
        ...     def process(self, sent, received):
        ...         return received - self.gain[:, None] * sent
        >>> x, graph = np.ones((1, 2, 1)), linksim.Graph()
        >>> sent = graph.add("sent", blocks.Playback(x))
        >>> received = graph.add("received", blocks.Playback(0.5 * x + 3))  # 3 is wanted
        >>> cleaned = graph.add("cleaned", OneTap(), sent, received)
        >>> simulation = linksim.Simulation(graph, probes=["cleaned"])
        >>> simulation["cleaned"].fit(x, 0.5 * x)
        >>> simulation.run(2)
        >>> simulation.probes["cleaned"].values.real.ravel().tolist()
        [3.0, 3.0]
    """

    inputs = {"sent": Kind.SAMPLES, "received": Kind.SAMPLES}
    outputs = {"cleaned": Kind.SAMPLES}

    @property
    def memory_samples(self) -> int:
        """How many past samples of `sent` it looks at, besides the present one."""
        return 0

    def training_samples(self, antennas: int) -> int:
        """How many samples of a noise-like signal `fit` needs, from that many transmit antennas.

        0 asks for the paper's orthogonal pilots, whose envelope is constant: enough for a linear
        model, but blind to anything that depends on the amplitude or on the conjugate.
        """
        return 0

    def fit(self, sent: Array, received: Array) -> None:
        """Sets the state from a training. Both arrays have the axes (drop, sample, antenna).

        `sent` starts `memory_samples` earlier than `received`, and they end together.
        """

    def linear_taps(self) -> Array | None:
        """Its estimate of the self-interference channel, if it is a fixed filter between fits.

        The axes are (drop, receive antenna, transmit antenna, tap). Any other canceller gives None.
        """
        return None

    def shapes(self, *inputs: Shape) -> list[Shape]:
        """The cleaned samples have the antennas of the received ones, however many send."""
        return [inputs[1]]


def _check_class(kind: str, base: type, name: str, entry: Any) -> None:
    if not (isinstance(entry, type) and issubclass(entry, base)):
        raise InputError(f"the {kind} {name} must be a subclass of linksim.{base.__name__}")
    given = [argument for argument in arguments(entry) if argument != "noise"]
    if base is Impairment and len(given) != 1:
        raise InputError(
            f"the impairment {name} takes ({', '.join(given)}), but must take one sample x, and "
            "noise if it is random: declare anything else as a parameter"
        )
    parameter_model(entry)


def impairment(name: str) -> Callable[[Entry], Entry]:
    """Registers a subclass of `Impairment` under the name by which scenarios call it.

    The name then serves as the `model` of an entry in a chain, such as `pico.transmitter`, whose
    other keys are the class's parameters.

    Args:
        name: A name that no built-in impairment has. Case does not matter, and `_` stands for `-`.

    Returns:
        A decorator that checks the class, and returns it unchanged.

    Examples:
        >>> import linksim
        >>> from linksim import blocks
        >>> @linksim.impairment("pad")
        ... class Pad(linksim.Memoryless):
        ...     def step(self, x):
        ...         return x / 2
        >>> graph = linksim.Graph()
        >>> y = graph.add("tx", blocks.Chain(["pad", "pad"]), graph.add("x", blocks.Playback([8])))
        >>> simulation = linksim.Simulation(graph, probes=[y.name])
        >>> simulation.run(1)
        >>> simulation.probes[y.name].values.item()
        (2+0j)
    """
    check = partial(_check_class, "impairment", Impairment)
    return decorator("impairment", "a subclass of `Impairment`", check)(name)


def canceller(name: str) -> Callable[[Entry], Entry]:
    """Registers a subclass of `Canceller` under the name by which scenarios call it.

    The name then serves for `pico.canceller`, and for the `canceller` of a `FullDuplex`.

    Args:
        name: A name that no built-in canceller has. Case does not matter, and `_` stands for `-`.

    Returns:
        A decorator that checks the class, and returns it unchanged.

    Examples:
        A front end makes room for the 200 samples of training that this one asks for:

        >>> import linksim
        >>> from linksim import blocks
        >>> @linksim.canceller("patient")
        ... class Patient(blocks.LeastSquares):
        ...     def training_samples(self, antennas):
        ...         return 200
        >>> subframe = linksim.SubframeFormat(linksim.Band(64, 48, 16), training=1)
        >>> radio = blocks.FullDuplex(subframe, snr_db=30, coupling_db=0, canceller="patient")
        >>> radio.training_symbols()  # of 80 samples each
        3
    """
    check = partial(_check_class, "canceller", Canceller)
    return decorator("canceller", "a subclass of `Canceller`", check)(name)
