"""Arrays within a kernel that take nothing from the heap, and little time to compile."""

from typing import Any

import numba
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


@intrinsic
def flat_as(_context: Any, array: Any, number: Any) -> Any:
    """In a kernel, `array.ravel().view(number)` of a contiguous array, which Numba takes a quarter
    of a second to compile. With None for `number`, the real and imaginary parts in turn."""
    entry = getattr(number, "dtype", None) or array.dtype.underlying_float
    kind = numba.types.Array(entry, 1, "C")

    def generate(context: Any, builder: Any, _signature: Any, given: Any) -> Any:
        old = context.make_array(array)(context, builder, given[0])
        new = context.make_array(kind)(context, builder)
        size = context.get_constant(numba.intp, entry.bitwidth // 8)
        count = builder.sdiv(builder.mul(old.nitems, old.itemsize), size)
        data = builder.bitcast(old.data, new.data.type)
        populate_array(new, data, [count], [size], size, old.meminfo)
        return impl_ret_borrowed(context, builder, kind, new._getvalue())

    return (kind(array, number), generate) if array.layout == "C" else None


@intrinsic
def flat(context: Any, array: Any) -> Any:
    """The same in its own type."""
    number = numba.types.DType(array.dtype)
    call, generate = flat_as._defn(context, array, number)
    return call.return_type(array), generate


@intrinsic(prefer_literal=True)
def on_stack(_context: Any, entry: Any, size: Any) -> Any:
    """In a kernel, an empty vector whose size is a constant, and part of its type."""
    kind = numba.types.NestedArray(entry.instance_type, (size.literal_value,))

    def generate(context: Any, builder: Any, _signature: Any, _given: Any) -> Any:
        held = context.get_data_type(kind.dtype)
        data = cgutils.alloca_once(builder, held, size=size.literal_value, zfill=False)
        data.align = 64
        array, step = context.make_array(kind)(context, builder), cgutils.intp_t(kind.strides[0])
        populate_array(array, data, [cgutils.intp_t(size.literal_value)], [step], step, None)
        return array._getvalue()

    return kind(entry, size), generate
