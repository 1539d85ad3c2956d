"""Moves samples and state between the drops' arrays and `Lanes`, within a fused kernel.

Such an array has the drop as its first axis. Where it has fewer drops than there are lanes, the
last one fills the rest.
"""

import math
from collections.abc import Collection
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from linksim.engine.lanes import LANES, Lanes, from_numbers, joined, lanes_of, number_in, parts

FOR_KERNELS = ("exchange", "first_not_finite", "one_lane", "record_at", "transfer", "vector")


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
        is_there = builder.icmp_signed(">", drops, drops.type(lane))
        step = builder.select(is_there, stride, stride.type(0))
        start = builder.gep(builder.bitcast(starts[-1], cgutils.voidptr_t), [step])
        starts.append(builder.bitcast(start, array.data.type))
    return starts


def _transfer(
    context: Any, builder: Any, number: Any, starts: list[Any], index: Any, own: Any, stores: bool
) -> None:
    """Between the lanes at `own` and that entry of each drop."""
    places = [builder.gep(start, [index]) for start in starts]
    if not stores:
        numbers = [context.unpack_value(builder, number, at) for at in places]
        builder.store(from_numbers(builder, numbers), own)
        return
    lanes = builder.load(own)
    for lane, at in enumerate(places):
        context.pack_value(builder, number, number_in(builder, lanes, cgutils.int32_t(lane)), at)


@intrinsic
def vector(_context: Any, wire: Any) -> Any:
    """The wire as an ordinary array, so that one compiled step serves every size."""
    return numba.types.Array(wire.dtype, 1, "C")(wire), lambda _c, _b, _s, given: given[0]


def _antennas(context: Any, builder: Any, kind: Any, wire: Any) -> list[Any]:
    """The address of each entry of a wire."""
    data = context.make_array(kind)(context, builder, wire).data
    return [builder.gep(data, [cgutils.intp_t(a)]) for a in range(kind.shape[0])]


@intrinsic(prefer_literal=True)
def transfer(_context: Any, wire: Any, samples: Any, item: Any, stores: Any) -> Any:
    """Fills a wire from one item of the samples (drop, item, antenna), or `stores` it there."""

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        starts = _starts(context, builder, samples, given[1])
        first = builder.mul(given[2], cgutils.intp_t(wire.shape[0]))
        for a, own in enumerate(_antennas(context, builder, wire, given[0])):
            index = builder.add(first, cgutils.intp_t(a))
            _transfer(context, builder, samples.dtype, starts, index, own, stores.literal_value)

    return numba.void(wire, samples, numba.intp, stores), generate


@intrinsic(prefer_literal=True)
def one_lane(_context: Any, numbers: Any, wire: Any, lane: Any, stores: Any) -> Any:
    """Fills a wire of plain numbers from one lane of another wire, or `stores` it there."""

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        plains = _antennas(context, builder, numbers, given[0])
        for plain, own in zip(plains, _antennas(context, builder, wire, given[1]), strict=True):
            lanes = builder.load(own)
            if stores.literal_value:
                pairs = zip(parts(builder, lanes), parts(builder, builder.load(plain)), strict=True)
                changed = [builder.insert_element(*pair, given[2]) for pair in pairs]
                builder.store(joined(builder, changed), own)
            else:
                builder.store(number_in(builder, lanes, given[2]), plain)

    return numba.void(numbers, wire, numba.intp, stores), generate


@intrinsic
def first_not_finite(_context: Any, wire: Any) -> Any:
    """The first lane with such a number, or else `LANES`."""

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        # By the exponent's bits, of which a compiler that may reorder sums can assume nothing.
        exponent = ir.VectorType(ir.IntType(64), LANES)([0x7FF << 52] * LANES)
        lost = ir.IntType(LANES)(0)
        for own in _antennas(context, builder, wire, given[0]):
            for part in parts(builder, builder.load(own)):
                bits = builder.and_(builder.bitcast(part, exponent.type), exponent)
                found = builder.icmp_unsigned("==", bits, exponent)
                lost = builder.or_(lost, builder.bitcast(found, lost.type))
        return builder.zext(builder.cttz(lost, cgutils.false_bit), cgutils.intp_t)

    return numba.intp(wire), generate


@intrinsic
def record_at(_context: Any, kind: Any, memory: Any, offset: Any) -> Any:
    """The `LaneRecord` that starts so many bytes into an array."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        data = context.make_array(memory)(context, builder, given[1]).data
        start = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [given[2]])
        return builder.bitcast(start, context.get_value_type(signature.return_type))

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
                if has_lanes:
                    _transfer(
                        context, builder, number, starts, loop.index, own, stores.literal_value
                    )
                elif stores.literal_value:
                    for start in starts:
                        builder.store(builder.load(own), builder.gep(start, [loop.index]))
                else:
                    builder.store(builder.load(builder.gep(starts[0], [loop.index])), own)

    return numba.void(record, records, numba.intp, stores), generate
