"""Moves samples and state between the drops' arrays and `Lanes`, within a fused kernel.

Such an array has the drop as its first axis. Where it has fewer drops than there are lanes, the
last one fills the rest.
"""

import math
from collections.abc import Collection
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from linksim.engine.jit import inline
from linksim.engine.lanes import (
    COMPLEX,
    LANES,
    Lanes,
    anywhere,
    from_numbers,
    joined,
    lanes_of,
    number_in,
    parts,
)

FOR_KERNELS = (
    *("exchange", "first_not_finite", "gather", "in_lane"),
    *("on_stack", "record_at", "scatter", "with_lane"),
)


class LaneRecord(numba.types.Record):
    """`self` for a step in lanes: a block's record, with a lane for each drop in its state."""

    def __init__(self, plain: np.dtype, used: Collection[str], state: Collection[str]) -> None:
        fields, size = [], 0
        for name in (name for name in plain.names or () if name in used):
            field, kind = plain[name], numba.from_dtype(plain[name])
            if name in state and field.base.kind != "i":
                lanes = lanes_of(numba.from_dtype(field.base))
                kind = numba.types.NestedArray(lanes, field.shape) if field.shape else lanes
            fields.append((name, {"type": kind, "offset": size}))
            size += LANES * max(field.base.itemsize, 8) * math.prod(field.shape)
        super().__init__(fields, size, aligned=True)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(("V", self.size))


register_model(LaneRecord)(models.RecordModel)


def _starts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The address of each lane's drop."""
    array = context.make_array(kind)(context, builder, value)
    drops, stride = (builder.extract_value(each, 0) for each in (array.shape, array.strides))
    starts = [array.data]
    for lane in range(1, LANES):
        step = builder.select(
            builder.icmp_signed(">", drops, drops.type(lane)), stride, stride.type(0)
        )
        start = builder.gep(builder.bitcast(starts[-1], cgutils.voidptr_t), [step])
        starts.append(builder.bitcast(start, array.data.type))
    return starts


def _gather(context: Any, builder: Any, number: Any, starts: list[Any], index: Any) -> Any:
    places = (builder.gep(start, [index]) for start in starts)
    return from_numbers(builder, [context.unpack_value(builder, number, at) for at in places])


def _scatter(
    context: Any, builder: Any, number: Any, starts: list[Any], index: Any, lanes: Any
) -> None:
    for lane, start in enumerate(starts):
        value = number_in(builder, lanes, cgutils.int32_t(lane))
        context.pack_value(builder, number, value, builder.gep(start, [index]))


@intrinsic
def gather(_context: Any, samples: Any, index: Any) -> Any:
    """One sample of each drop, counted as if a drop's part were flat."""

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        starts = _starts(context, builder, samples, given[0])
        return _gather(context, builder, samples.dtype, starts, given[1])

    return COMPLEX(samples, numba.intp), generate


@intrinsic
def scatter(_context: Any, samples: Any, index: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        starts = _starts(context, builder, samples, given[0])
        _scatter(context, builder, samples.dtype, starts, *given[1:])

    return numba.void(samples, numba.intp, COMPLEX), generate


@intrinsic
def in_lane(_context: Any, lanes: Any, lane: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        return number_in(builder, *given)

    return (lanes.number(lanes, numba.intp), generate) if isinstance(lanes, Lanes) else None


@intrinsic
def with_lane(_context: Any, lanes: Any, lane: Any, number: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        pairs = zip(parts(builder, given[0]), parts(builder, given[2]), strict=True)
        return joined(builder, [builder.insert_element(*pair, given[1]) for pair in pairs])

    return COMPLEX(COMPLEX, numba.intp, numba.complex128), generate


@inline
def first_not_finite(wire: Any) -> int:
    """The first lane with such a number, or else `LANES`."""
    # Numba's isfinite looks at x − x, which the compiler takes for 0 if it may reorder sums.
    lost = False
    for a in range(len(wire)):
        lost |= ~((abs(wire[a].real) < math.inf) & (abs(wire[a].imag) < math.inf))
    if anywhere(lost):
        for lane in range(LANES):
            if in_lane(lost, lane):
                return lane
    return LANES


@intrinsic(prefer_literal=True)
def on_stack(_context: Any, kind: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, _given: Any) -> Any:
        entry = context.get_data_type(kind.instance_type)
        return cgutils.alloca_once(builder, entry, size=size.literal_value, zfill=False)

    return numba.types.CPointer(kind.instance_type)(kind, size), generate


@intrinsic
def record_at(_context: Any, kind: Any, memory: Any, offset: Any) -> Any:
    """The `LaneRecord` that starts so many bytes into an array."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        start = builder.bitcast(_starts(context, builder, memory, given[1])[0], cgutils.voidptr_t)
        pointer = context.get_value_type(signature.return_type)
        return builder.bitcast(builder.gep(start, [given[2]]), pointer)

    return kind.instance_type(kind, memory, numba.intp), generate


def _field(context: Any, builder: Any, record: Any, start: Any, name: str) -> Any:
    """The address of its first entry."""
    entry = context.get_data_type(_entry(record, name))
    return cgutils.get_record_member(builder, start, record.offset(name), entry)


def _entry(record: Any, name: str) -> Any:
    return getattr(record.typeof(name), "dtype", record.typeof(name))


@intrinsic(prefer_literal=True)
def exchange(_context: Any, record: Any, records: Any, antenna: Any, stores: Any) -> Any:
    """Fills a `LaneRecord` from the records (drop, antenna), or with `stores` puts it back."""
    plain = records.dtype

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        drops = _starts(context, builder, records, given[1])
        drops = [builder.gep(start, [given[2]]) for start in drops]
        for name in record.fields:
            first, number = _field(context, builder, record, given[0], name), _entry(plain, name)
            starts = [_field(context, builder, plain, start, name) for start in drops]
            has_lanes = isinstance(_entry(record, name), Lanes)
            count = cgutils.intp_t(math.prod(getattr(plain.typeof(name), "shape", ())))
            with cgutils.for_range(builder, count) as loop:
                own = builder.gep(first, [loop.index])
                if has_lanes and stores.literal_value:
                    _scatter(context, builder, number, starts, loop.index, builder.load(own))
                elif has_lanes:
                    builder.store(_gather(context, builder, number, starts, loop.index), own)
                elif stores.literal_value:
                    for start in starts:
                        builder.store(builder.load(own), builder.gep(start, [loop.index]))
                else:
                    builder.store(builder.load(builder.gep(starts[0], [loop.index])), own)

    return numba.void(record, records, numba.intp, stores), generate
