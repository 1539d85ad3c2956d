"""The base of the scenario's tables: strict about meaning, lenient about spelling."""

import math
import re
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import accumulate
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

import pydantic
from pydantic.fields import FieldInfo

from linksim.errors import suggest
from linksim.registry import Kind, canonical, entries

Name = Annotated[str, pydantic.AfterValidator(canonical)]

_reads: ContextVar[set[tuple[type, str]] | None] = ContextVar("reads", default=None)


def key(default: Any, description: str = "", **limits: Any) -> Any:
    """Declares a scenario key in a `Table`, with its default, its meaning and its limits.

    Args:
        default: The value where a scenario gives none. With None, the key can be left unset.
        description: A sentence on what it means, with its unit. `linksim show` prints it.
        **limits: Bounds on a number (`gt`, `ge`, `lt`, `le`) or on a list's length (`min_length`,
            `max_length`). Infinity is refused, unless `ge=-math.inf` or `le=math.inf` is given.

    Returns:
        The field, to be assigned to an annotated name in the table's class.

    Examples:
        Values are read as people type them:

        >>> from linksim import Table, key
        >>> class Antenna(Table):
        ...     gain_db: float = key(3.0, "Gain over an isotropic antenna in dB.", le=30)
        >>> Antenna().gain_db, Antenna(gain_db="−1.5").gain_db
        (3.0, -1.5)
    """
    if limits.get("ge") == -math.inf or limits.get("le") == math.inf:
        limits["allow_inf_nan"] = True  # NaN still fails the limits
    return pydantic.Field(default, description=description, **limits)


class BlockChoice(pydantic.BaseModel):
    """A key's value that names a registered block under `model`, beside its own parameters.

    A key of this type holds a canceller or an impairment, as its default does; a key of the type
    `tuple[BlockChoice, ...]` holds a chain of impairments. `Chain` and `FullDuplex` take them. In a
    scenario, a bare name stands for a table with only `model`.

    Examples:
        >>> from linksim import BlockChoice
        >>> converter = BlockChoice(model="ADC", bits=12)
        >>> converter.model, converter.parameters
        ('adc', {'bits': 12})
    """

    model_config = pydantic.ConfigDict(extra="allow", frozen=True)
    model: Name
    """The block's registered name, as `linksim blocks` lists it."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"model": value} if isinstance(value, str) else value

    @property
    def parameters(self) -> dict[str, Any]:
        """All that is given beside `model`. The block's other parameters keep their defaults."""
        return dict(self.model_extra or {})


class Table(pydantic.BaseModel):
    """A table of a scenario file, such as `[waveform]`. Subclass it to give a link its own keys.

    Its annotated fields are keys, declared with `key`, or further tables. A table cannot be changed
    once it is made, and it refuses unknown keys and values outside their limits.

    Examples:
        >>> from linksim import Table, key
        >>> class Antenna(Table):
        ...     gain_db: float = key(3.0, "Gain over an isotropic antenna in dB.")
        >>> class Station(Table):
        ...     antenna: Antenna = Antenna()
        >>> station = Station(antenna={"gain_db": 9})
        >>> station.antenna.gain_db, station.changed({"antenna.gain_db": 6.0}).antenna.gain_db
        (9.0, 6.0)
    """

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _as_typed(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        field = cls.model_fields[info.field_name or ""]
        if isinstance(field.default, BlockChoice) and isinstance(value, dict):
            return {"model": field.default.model} | value
        return as_typed(value, field.annotation)

    def __getattribute__(self, name: str) -> Any:
        if (reads := _reads.get()) is not None:
            reads.add((type(self), name))
        return super().__getattribute__(name)

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """A copy of the table with some new values, which are not checked against their limits.

        Args:
            changes: The new values under dotted keys, counted from this table.
        """
        update: dict[str, Any] = {}
        for dotted, value in changes.items():
            name, _, rest = dotted.partition(".")
            inner = update.get(name, self.__dict__[name])
            update[name] = inner.changed({rest: value}) if rest else value
        return self.model_copy(update=update)


@dataclass(frozen=True)
class Key:
    """One key of a scenario, with its value."""

    dotted: str
    value: Any
    field: FieldInfo
    table: type[Table]

    @property
    def name(self) -> str:
        return self.dotted.rpartition(".")[2]

    @property
    def is_changed(self) -> bool:
        return bool(self.value != self.field.default)

    @property
    def dotted_names(self) -> Iterator[str]:
        """Of the tables that hold it, and its own."""
        return accumulate(self.dotted.split("."), "{}.{}".format)

    def is_among(self, names: Iterable[str]) -> bool:
        """Whether one of them names it, or a table that holds it."""
        return not set(self.dotted_names).isdisjoint(names)

    def blocks(self) -> Iterator[tuple[Kind, str, BlockChoice]]:
        """The blocks that it names, each with its kind and its own dotted key."""
        if isinstance(self.value, BlockChoice):
            cancels = getattr(self.field.default, "model", "") in entries("canceller")
            yield "canceller" if cancels else "impairment", self.dotted, self.value
        for number, entry in enumerate(self.value if isinstance(self.value, tuple) else (), 1):
            if isinstance(entry, BlockChoice):
                yield "impairment", f"{self.dotted}.{number}", entry


def keys_of(table: Table, prefix: str = "") -> Iterator[Key]:
    for name, field in type(table).model_fields.items():
        value = table.__dict__[name]
        if isinstance(value, Table):
            yield from keys_of(value, f"{prefix}{name}.")
        else:
            yield Key(prefix + name, value, field, type(table))


@contextmanager
def watching_reads() -> Iterator[Callable[[Key], bool]]:
    """Gives a test of whether a key was read meanwhile, alone or with its whole table."""
    reads: set[tuple[type, str]] = set()
    token = _reads.set(reads)
    try:
        yield lambda key: any((key.table, name) in reads for name in (key.name, "model_dump"))
    finally:
        _reads.reset(token)


def plain_type(annotation: Any) -> Any:
    """The annotation without `| None` and without constraints."""
    if get_origin(annotation) in (Annotated, Union, types.UnionType):
        return plain_type(get_args(annotation)[0])
    return annotation


def as_typed(value: Any, annotation: Any) -> Any:
    """Reads a value as people type it: `"1e3"`, `"−60"`, `16-QAM`, or one entry for a list."""
    wanted = plain_type(annotation)
    if value is None:
        return None
    if get_origin(wanted) is tuple:
        entries = value if isinstance(value, list | tuple) else [value]
        return [as_typed(entry, get_args(wanted)[0]) for entry in entries]
    if wanted in (int, float):
        return _number(value)
    if get_origin(wanted) is Literal and isinstance(value, str):
        choices = {_letters(str(choice)): choice for choice in get_args(wanted)}
        if _letters(value) not in choices:
            raise ValueError(suggest(value, map(str, get_args(wanted))))
        return choices[_letters(value)]
    return value


def _letters(word: str) -> str:
    return re.sub(r"[\s_\-‐-―−]", "", word.lower())


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    if not isinstance(value, str):
        return value
    text = re.sub("[‐-―−]", "-", value.strip())
    try:
        return int(text) if text.isdigit() else float(text)
    except ValueError:
        hint = ", with a decimal point and no comma" if "," in text else ""
        raise ValueError(f"should be a number{hint}") from None
