"""Raw addresses inside kernels.

Each series has a NumPy array of its own, and kernels reach it by address. So windows of any length share one compiled
kernel, a bank grows without copying, and the hot path counts no references.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from edm.kernels.intrinsics import array_over


def _array_at(_: Any, address: Any, count: Any, element: Any) -> Any:
    """As `numba.carray`, which would be compiled for each kind of element."""
    kind = types.Array(element.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = builder.inttoptr(arguments[0], context.get_data_type(kind.dtype).as_pointer())
        return array_over(context, builder, kind, data, arguments[1])._getvalue()

    return kind(types.int64, types.intp, element), generate


def _address_of(_: Any, record: Any) -> Any:
    """Where a record lies in memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(arguments[0], ir.IntType(64))

    return types.int64(record), generate


def _prefetch(_: Any, address: Any) -> Any:
    """Start loading a cache line. Harmless at any address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        to_read, every_cache_level, data = flag(0), flag(3), flag(1)
        builder.call(function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), to_read, every_cache_level, data])

    return types.void(types.int64), generate


array_at, address_of, prefetch = intrinsic(_array_at), intrinsic(_address_of), intrinsic(_prefetch)
