"""Two things that Numba has no words for: memory on the stack, and a comparison of many values at once."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

ON_STACK = 512
LANES, MOST_COUNTED = 16, 48
DOUBLE = ir.DoubleType()


def array_over(context: Any, builder: Any, kind: Any, data: Any, count: Any) -> Any:
    """A flat array on memory that it does not own."""
    array = context.make_array(kind)(context, builder)
    size = count.type(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    context.populate_array(array, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None)
    return array


def _scratch(_: Any, count: Any) -> Any:
    """As `np.empty(count)`, but far cheaper where they are few. It must not be returned from the kernel."""
    kind = types.float64[::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = array_over(context, builder, kind, cgutils.alloca_once(builder, DOUBLE, ON_STACK), arguments[0])
        with builder.if_then(builder.icmp_unsigned(">", arguments[0], arguments[0].type(ON_STACK)), likely=False):
            array._setvalue(context.compile_internal(builder, _allocate, signature, arguments))
        return array._getvalue()

    return kind(types.intp), generate


def _allocate(count: int) -> Any:
    return np.empty(count)


def _by_counting(_: Any, values: Any, place: Any) -> Any:
    """Of up to `MOST_COUNTED` values, those at `place − 1` and at `place` in sorted order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(values)(context, builder, arguments[0])
        found = [cgutils.alloca_once(builder, DOUBLE) for _ in range(2)]
        for lanes in range(LANES, MOST_COUNTED + 1, LANES):
            spare = builder.sub(array.nitems.type(lanes), array.nitems)
            with builder.if_then(builder.icmp_unsigned("<", spare, spare.type(LANES + (lanes == LANES)))):
                for value, slot in zip(_count(builder, lanes, array, arguments[1]), found, strict=True):
                    builder.store(value, slot)
        return context.make_tuple(builder, signature.return_type, [builder.load(slot) for slot in found])

    plain = (values.dtype, values.layout) == (types.float64, "C")
    return (types.UniTuple(types.float64, 2)(values, types.intp), generate) if plain else None


def _count(builder: Any, lanes: int, array: Any, place: Any) -> list[Any]:
    """Each is the greatest that has few enough below it. Every value is compared with all, a vector at a time."""
    whole = place.type
    floats, wholes = ir.VectorType(DOUBLE, LANES), ir.VectorType(whole, LANES)

    def spread(value: Any) -> Any:
        first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, whole(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    def call(name: str, result: Any, *given: Any, **flags: Any) -> Any:
        kind = ir.FunctionType(result, [each.type for each in given])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), given, **flags)

    parts = []  # Some values, and for each the place less how many are below it.
    for first in range(0, lanes, LANES):
        inside = builder.icmp_signed("<", wholes([*range(first, first + LANES)]), spread(array.nitems))
        address = builder.gep(array.data, [whole(first)])
        values = call(f"llvm.masked.load.v{LANES}f64.p0", floats, address, ir.IntType(32)(8), inside, floats(-np.inf))
        parts.append((values, cgutils.alloca_once_value(builder, spread(builder.sitofp(place, DOUBLE)))))
    with cgutils.for_range(builder, array.nitems) as loop:
        other = spread(builder.load(builder.gep(array.data, [loop.index])))
        for values, room in parts:
            less = builder.fsub(left := builder.load(room), floats(1.0))
            builder.store(builder.select(builder.fcmp_ordered("<", other, values), less, left), room)
    found = []
    for enough in (">", ">="):
        best = floats(-np.inf)
        for values, room in parts:
            allowed = builder.fcmp_ordered(enough, builder.load(room), floats(0.0))
            best = builder.select(builder.and_(allowed, builder.fcmp_ordered(">", values, best)), values, best)
        found.append(call(f"llvm.vector.reduce.fmax.v{LANES}f64", DOUBLE, best, fastmath=["nnan"]))
    return found


def _by_sorting(values: Any, place: int) -> Any:
    return np.r_[-np.inf, np.sort(values), np.inf][place : place + 2]


scratch: Any = _allocate if config.DISABLE_JIT else intrinsic(_scratch)
by_counting: Any = _by_sorting if config.DISABLE_JIT else intrinsic(_by_counting)
