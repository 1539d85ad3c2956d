"""The block protocol: frozen parameters, typed ports, explicit state, and `step` or `process`."""

import cmath
import contextlib
import copy
import inspect
import sys
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    TypeVar,
    dataclass_transform,
    get_origin,
    get_type_hints,
)

import numpy as np
import pydantic
from pydantic.fields import FieldInfo

from linksim.arrays import Array
from linksim.engine.pace import Pace
from linksim.engine.random import Stream
from linksim.engine.signals import Kind, Shape
from linksim.engine.tiles import Tape, values
from linksim.errors import InputError, explain
from linksim.origins import is_built_in

Result = TypeVar("Result")


def _per_class(function: Callable[[type], Result]) -> Callable[[type], Result]:
    """`cache` with the signature kept: mypy does not believe that a block's class is hashable."""
    return cache(function)


@dataclass(frozen=True)
class StateField:
    initial: Any


def state(initial: Any = None, *, init: Literal[False] = False) -> Any:
    """Declares a field of a block as state: a value that changes during a run.

    Only state may be assigned, in `start`, `step` or `process`, or from outside through
    `simulation[name]`. Every run and every reset starts it afresh. For `step` to be compiled, it
    must be a number or a NumPy array of numbers.

    Args:
        initial: The first value. Leave it out if `start` assigns one.
        init: Always false. It tells type checkers that state is no argument of the constructor.

    Examples:
        A running sum:

        >>> import linksim
        >>> from linksim import blocks
        >>> class Integrator(linksim.ScalarBlock):
        ...     total: complex = linksim.state(0j)
        ...     def step(self, x):
        ...         self.total += x
        ...         return self.total
        >>> graph = linksim.Graph()
        >>> y = graph.add("sum", Integrator(), graph.add("x", blocks.Playback([1, 2, 3])))
        >>> simulation = linksim.Simulation(graph)
        >>> simulation.run(3)
        >>> complex(simulation["sum"].total[0, 0])  # (drop, antenna)
        (6+0j)
    """
    return StateField(initial)


def parameter(default: Any = ..., description: str = "", **limits: Any) -> Any:
    """Declares a parameter of a block, with a description and limits.

    Any annotated field of a block is a parameter; this adds what a plain default cannot say. A
    value of the wrong type or beyond the limits raises `InputError` when the block is made.

    Args:
        default: The value if none is given. Without it, the parameter is required.
        description: What it means, with its unit. `linksim blocks` prints it.
        **limits: Constraints as `pydantic.Field` takes them, such as `gt=0` or `le=16`. Infinity is
            refused unless `allow_inf_nan=True`, and NaN always is.

    Examples:
        >>> import linksim
        >>> class Pad(linksim.Memoryless):
        ...     loss_db: float = linksim.parameter(3.0, "The attenuation, in dB.", ge=0)
        ...     def step(self, x):
        ...         return x * 10 ** (-self.loss_db / 20)
        >>> Pad(), Pad(loss_db=20).step(1)
        (Pad(loss_db=3.0), 0.1)
        >>> try:
        ...     Pad(loss_db=-1)
        ... except linksim.InputError as error:
        ...     print(error)
        Pad.loss_db = -1: should be greater than or equal to 0
    """
    return pydantic.Field(default, description=description, **limits)


@dataclass(frozen=True)
class Setup:
    """What a block learns when a run starts: the argument of `Block.start`.

    A `ScalarBlock` is started once for each antenna of each drop, and so sees `drops = 1`.

    Examples:
        A gain that `start` works out from the sample rate:

        >>> import linksim
        >>> from linksim import blocks
        >>> class TimesPeriod(linksim.Block):
        ...     period_s: float = linksim.state()
        ...     def start(self, setup):
        ...         print(setup.name, setup.drops, setup.shapes, setup.random.normal(5).shape)
        ...         self.period_s = 1 / setup.sample_rate_hz
        ...     def process(self, x):
        ...         return self.period_s * x
        >>> graph = linksim.Graph()
        >>> y = graph.add("dt", TimesPeriod(), graph.add("x", blocks.Playback([1])))
        >>> simulation = linksim.Simulation(graph, drops=range(3), sample_rate_hz=1e3)
        dt 3 ((1,),) (3, 5)
        >>> simulation["dt"].period_s
        0.001
    """

    drops: int
    """How many drops run side by side."""
    shapes: tuple[Shape, ...]
    """The shape of one item on each input: `(antennas,)` for samples."""
    sample_rate_hz: float
    """The items a second on the block's first port: the tick rate, if that carries samples."""
    random: Stream
    """The block's own random numbers, which depend only on the seed, its name and the drop.

    `normal(*shape)` gives circular complex Gaussian numbers of unit power, and `uniform(*shape)`
    real ones in [0, 1). Both put the drop before `shape`, as the first axis.
    """
    name: str = ""
    """The block's name in the graph, such as `pico.receiver.2`."""
    common_random: Stream | None = None
    """With `common_noise`: numbers that are shared as `noise` is, for a random first state."""


@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(state,))
class Block:
    """The base of every piece of signal processing in a `Graph`.

    Annotated fields are its parameters, given to the constructor in order or by name, and its
    `state`. A subclass writes its mathematics once, as one of:

    - `step(self, *inputs, *outputs)`, for one sample of one drop. Each argument is a vector over
      antennas, and it fills the outputs. The engine compiles it.
    - `process(self, *inputs)`, for a chunk of all drops. Each array has the axes (drop, item, ...),
      where an item is a sample or a symbol. It returns the outputs and leaves the inputs as they
      are. A block without inputs is given the number of items to make.

    An argument named `noise` receives complex Gaussian numbers of unit power, shaped like the first
    output. A block is a description and never changes: each run works on a copy, in which only the
    state can be assigned. Arrays of state have the drop as their first axis, except within `step`,
    which sees one drop.

    Examples:
        A combiner that adds up its antennas:

        >>> import linksim
        >>> from linksim import blocks
        >>> class Combine(linksim.Block):
        ...     def shapes(self, given):
        ...         return [(1,)]
        ...     def process(self, x):
        ...         return x.sum(axis=2, keepdims=True)
        >>> graph = linksim.Graph()
        >>> y = graph.add("y", Combine(), graph.add("x", blocks.Playback([[1, 2], [3, 4]])))
        >>> simulation = linksim.Simulation(graph, probes=["y"])
        >>> simulation.run(2)
        >>> simulation.probes["y"].values.real.ravel().tolist()
        [3.0, 7.0]
    """

    inputs: ClassVar[Mapping[str, Kind]] = {"x": Kind.SAMPLES}
    """The name and the `Kind` of each input, in the order in which `Graph.add` takes the wires."""
    outputs: ClassVar[Mapping[str, Kind]] = {"y": Kind.SAMPLES}
    """The name and the `Kind` of each output, in the order in which `Graph.add` returns them."""

    def __init_subclass__(cls, kw_only: bool = True) -> None:
        """`kw_only=False` tells type checkers that the parameters may be given in order."""

    def __init__(self, *values: Any, **parameters: Any) -> None:
        model = parameter_model(type(self))
        in_order = dict(zip(model.model_fields, values, strict=False))
        if len(in_order) < len(values) or in_order.keys() & parameters.keys():
            names = ", ".join(model.model_fields)
            raise InputError(f"{type(self).__name__} takes ({names}), each at most once")
        parameters |= in_order
        try:
            self.__dict__.update(model(**parameters).__dict__)
        except pydantic.ValidationError as error:
            prefix = f"{type(self).__name__}."
            raise InputError(explain(error, prefix, model.model_fields)) from None

    @property
    def item_rate(self) -> Fraction:
        """The items out for each item in; for a block without inputs, the items for each tick."""
        return Fraction(1)

    def output_pace(self, given: Pace) -> Pace:
        """At which ticks its output items start, if those of its inputs start at `given`.

        It follows from `item_rate`. Only a block between samples and symbols of unequal length, as
        NR's are, overrides it, and returns `band.pace`.
        """
        return given.times(1 / Fraction(self.item_rate))

    @property
    def delay(self) -> int:
        """After how many output items an impulse comes out. `check_block` tests it."""
        return self.hold_items

    @property
    def hold_items(self) -> int:
        """A pure delay, in items, that the engine puts on the outputs. Every loop needs one."""
        return 0

    def shapes(self, *inputs: Shape) -> list[Shape]:
        """The shape of one item on each output, from that on each input.

        By default all inputs must have one shape, which the outputs get too. Raise `InputError` if
        the inputs do not fit.
        """
        if len(set(inputs)) > 1:
            raise InputError(f"its inputs differ in shape: {', '.join(map(str, inputs))}")
        return [inputs[0] if inputs else (1,)] * len(self.outputs)

    def start(self, setup: Setup) -> None:
        """Gives the state its first values, where the declared ones are not enough."""

    def noise_name(self, name: str) -> str:
        """The name of the random stream behind `noise`: by default the block's name in the graph.

        Blocks that return the same name get the same numbers.
        """
        return name

    def _among(self, parts: Sequence["Block"]) -> "Block":
        """The block as it runs beside all of a graph's others, from which it may take settings."""
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in state_fields(type(self)) or "_records" not in self.__dict__:
            raise AttributeError(
                f"{type(self).__name__}.{name} cannot be assigned: only a field declared with "
                "state() can, and only during a run"
            )
        records = self.__dict__["_records"]
        if records is None:
            self.__dict__[name] = value
        else:
            records[name] = value

    def __repr__(self) -> str:
        names = parameter_model(type(self)).model_fields
        listed = ", ".join(f"{name}={getattr(self, name)!r:.40}" for name in names)
        return f"{type(self).__name__}({listed})"


class Tiled(Block):
    """A block whose `tile` takes and returns what `process` does, but may note kernels on a tape,
    and take and return pending chunks."""

    @property
    def defers(self) -> bool:
        """Whether it does so as a rule, and asks for the `values` of no input."""
        return True

    def tile(self, tape: Tape, *inputs: Any) -> Any:
        raise TypeError(f"{type(self).__name__} must define tile")

    def process(self, *inputs: Any) -> Any:
        tape = Tape(self.__dict__["_drops"])
        kinds = zip(inputs, self.inputs.values(), strict=False)
        made = self.tile(tape, *([np.asarray(x, kind.dtype) for x, kind in kinds] or inputs))
        tape.run()
        if isinstance(made, tuple):
            return tuple(map(values, made))
        return None if made is None else values(made)


class ScalarBlock(Block):
    """A block that treats every antenna of every drop alone, each with its own state.

    `step(self, x) -> complex` takes one complex sample for each input and returns one.
    `process(self, x) -> array` takes and returns one antenna's samples instead. The inputs are
    named by the arguments, and within these methods the state has no drop axis.

    Examples:
        A mixer, with two inputs:

        >>> import linksim
        >>> from linksim import blocks
        >>> class Mixer(linksim.ScalarBlock):
        ...     def step(self, x, oscillator):
        ...         return x * oscillator
        >>> graph = linksim.Graph()
        >>> x = graph.add("x", blocks.Playback([1, 2, 3]))
        >>> y = graph.add("y", Mixer(), x, graph.add("lo", blocks.Playback([1, -1, 1])))
        >>> simulation = linksim.Simulation(graph, probes=["y"])
        >>> simulation.run(3)
        >>> simulation.probes["y"].values.real.ravel().tolist()
        [1.0, -2.0, 3.0]
    """

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "step") or hasattr(cls, "process"):
            cls.inputs = {name: Kind.SAMPLES for name in arguments(cls) if name != "noise"}

    @property
    def common_noise(self) -> bool:
        """Whether all antennas get the same `noise`, as they do from one oscillator."""
        return False


@_per_class
def arguments(block: type) -> tuple[str, ...]:
    """The arguments of a block's `step` or `process`, after `self`."""
    methods = [getattr(block, name) for name in ("step", "process") if hasattr(block, name)]
    if len(methods) != 1:
        raise InputError(f"{block.__name__} must define either step or process, and not both")
    return tuple(inspect.signature(methods[0]).parameters)[1:]


def _hints(block: type) -> dict[str, Any]:
    try:
        return get_type_hints(block, include_extras=True)
    except NameError:
        # Postponed annotations are looked up in the class's module, which a class that was made
        # by exec, or sent to a worker from a notebook, does not have.
        known = vars(typing) | {"np": np, "numpy": np, "Array": Array}
        for ancestor in reversed(block.__mro__):
            known |= getattr(sys.modules.get(ancestor.__module__), "__dict__", {})
            for attribute in vars(ancestor).values():
                known |= getattr(attribute, "__globals__", {})
    try:
        return get_type_hints(block, localns=known, include_extras=True)
    except NameError as error:
        raise InputError(f"an annotation of {block.__name__} cannot be read: {error}") from None


@_per_class
def _fields(block: type) -> dict[str, tuple[Any, Any]]:
    hints = _hints(block)
    return {
        name: (hint, getattr(block, name, ...))
        for name, hint in hints.items()
        if ClassVar not in (hint, get_origin(hint))
    }


@_per_class
def state_fields(block: type) -> dict[str, tuple[Any, Any]]:
    """Each state field's annotation and first value."""
    fields = _fields(block)
    for name in dir(block):
        if isinstance(getattr(block, name, None), StateField) and name not in fields:
            raise InputError(f"{block.__name__}.{name} needs a type, as in `{name}: complex = ...`")
    return {
        name: (hint, default.initial)
        for name, (hint, default) in fields.items()
        if isinstance(default, StateField)
    }


@_per_class
def parameter_model(block: type) -> type[pydantic.BaseModel]:
    """The schema of a block's parameters."""
    config = pydantic.ConfigDict(extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False)
    fields: dict[str, Any] = {}
    for name, (hint, default) in _fields(block).items():
        if name in state_fields(block):
            continue
        if np.ndarray in (hint, get_origin(hint)) or hint is Array:
            hint = Annotated[Any, pydantic.BeforeValidator(_as_array)]
        fields[name] = (hint, default if is_built_in(block) else _typed(default, hint, config))
    checks: Any = {"numbers": pydantic.field_validator("*")(_only_numbers)}
    return pydantic.create_model(block.__name__, __config__=config, __validators__=checks, **fields)


def _typed(default: Any, hint: Any, config: pydantic.ConfigDict) -> Any:
    """A default in its declared type: `gain: float = 1` must not be compiled as an integer."""
    described = isinstance(default, FieldInfo)
    value = default.default if described else default
    if isinstance(value, int | float | str | list | tuple):
        with contextlib.suppress(pydantic.ValidationError, pydantic.PydanticUserError):
            value = pydantic.TypeAdapter(hint, config=config).validate_python(value)
    if described and value is not default.default:
        # The field may be inherited, and pydantic rebuilds it from what it was first given.
        default = copy.copy(default)
        default.default = value
        default._attributes_set = default._attributes_set | {"default": value}
    return default if described else value


def _as_array(values: Any) -> Array:
    array = np.asarray(values)
    if not isinstance(values, np.ndarray) and array.dtype.kind in "iU":
        # TOML has no complex numbers, so they come as text.
        array = array.astype(float if array.dtype.kind == "i" else complex)
    if array.dtype.kind in "fc" and np.isnan(array).any():
        raise ValueError("should hold only numbers, and no NaN")
    return array


def _only_numbers(value: Any) -> Any:
    """Pydantic lets NaN into a complex field, and into any field that allows infinity."""
    if isinstance(value, list | tuple):
        for entry in value:
            _only_numbers(entry)
    elif isinstance(value, complex) and not cmath.isfinite(value):
        raise ValueError("should be a finite number")
    elif isinstance(value, float) and cmath.isnan(value):
        raise ValueError("should be a number")
    return value
