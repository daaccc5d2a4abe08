"""Eight float64 lanes as a Numba type, read and written at raw addresses.

Numba's loop vectoriser neither keeps several sums in registers nor bypasses the cache when
it writes. The mixing kernel needs both to run at the speed of memory. LLVM lowers these vectors to
whatever instructions the processor has.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as _untyped_intrinsic
from numba.extending import models, register_model

LANES = 8
VECTOR_BYTES = 8 * LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32 = ir.IntType(32)

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = _untyped_intrinsic


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="skydot.float64x8")


_vector = _Vector()
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _vector_at(builder: Any, address: Any) -> Any:
    return builder.inttoptr(address, _VECTOR.as_pointer())


@intrinsic
def pointer(_typing: Any, address: Any) -> Any:
    """Turn an address into a pointer for ``numba.carray``."""

    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), build


@intrinsic
def broadcast(_typing: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), args[0], _INT32(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INT32, LANES), None))

    return _vector(types.float64), build


@intrinsic
def load(_typing: Any, address: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(_vector_at(builder, args[0]), align=8)

    return _vector(types.int64), build


@intrinsic
def multiply_add(_typing: Any, left: Any, right: Any, total: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        product = builder.fmul(args[0], args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return _vector(_vector, _vector, _vector), build


@intrinsic
def store(_typing: Any, address: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        builder.store(args[1], _vector_at(builder, args[0]), align=8)

    return types.void(types.int64, _vector), build


@intrinsic
def store_non_temporal(_typing: Any, address: Any, value: Any) -> Any:
    """Store without first reading the cache line. The address must be a multiple of 64."""

    def build(_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        write = builder.store(args[1], _vector_at(builder, args[0]), align=VECTOR_BYTES)
        write.set_metadata("nontemporal", builder.module.add_metadata([_INT32(1)]))

    return types.void(types.int64, _vector), build


@intrinsic
def fence(_typing: Any) -> Any:
    """Make non-temporal stores visible to other threads."""

    def build(_context: Any, builder: Any, _signature: Any, _args: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), build
