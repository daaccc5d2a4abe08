"""Converting whatever a user passes as an operand, without losing a value on the way.

``numpy.asarray`` alone would silently drop masks, and round large integers to floats. Here such an
operand is converted exactly or refused. ``name`` is the argument's name, for error messages.
"""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._base.sparse import is_sparse
from skydot._formats.arrays.stored import Stored, check_complete, check_is_array, is_stored
from skydot._formats.arrays.views import converted

from .lazy_arrays import as_view
from .number_types import from_tensor, is_tensor, numpy_type


def check_not_sparse(name: str, operand: object) -> None:
    if is_sparse(operand):
        raise InputError(
            f"{name} is a sparse {type(operand).__name__}, and coded copies are dense; multiply it "
            f"with no code, policy, plan or deadline, or pass {name}.toarray()"
        )


def as_operand(name: str, operand: ArrayLike) -> Array:
    """Convert to a dense vector or matrix in memory."""
    values = _unwrapped(name, operand)
    check_not_sparse(name, values)
    array = _as_array(name, values)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have one or two dimensions, got shape {array.shape}")
    return array


def as_any_operand(name: str, operand: Any) -> Any:
    """Like `as_operand`, but stacks are allowed, and sparse or stored arrays stay so."""
    values = _unwrapped(name, operand)
    if is_sparse(values) or isinstance(values, Stored):
        _check_dtype(name, values.dtype)
    elif is_stored(values):
        if (dtype := numpy_type(values.dtype)) != values.dtype:
            values = converted(values, dtype, lambda block: block.astype(dtype))
        _check_dtype(name, dtype)
        values = Stored(values)
    else:
        values = _as_array(name, values)
    if not values.ndim or (is_sparse(values) and values.ndim > 2):
        wanted = "one or two dimensions" if values.ndim else "at least one dimension"
        raise InputError(f"{name} must have {wanted}, got shape {values.shape}")
    return values


def _unwrapped(name: str, operand: Any) -> Any:
    """The operand as something that NumPy can convert, or that can be read block by block."""
    values = _computed(name, as_view(name, operand, _as_array))
    if is_stored(values):
        check_is_array(name, values)
        check_complete(name, values)
    return values


def _as_array(name: str, values: Any) -> Array:
    _check_unmasked(name, values)
    try:
        array = np.asanyarray(values)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from None
    _check_unmasked(name, array)  # A netCDF variable converts to a masked array.
    array = np.asarray(array, numpy_type(array.dtype))
    if not isinstance(values, np.ndarray):
        if array.dtype == object:  # A DataFrame with mixed or nullable columns gives this.
            values = _checked_numbers(name, array)
            array = np.array(values)
        if array.dtype.kind == "f" and array.ndim and array.size:
            array = _integers_restored(name, values, array)
    _check_dtype(name, array.dtype)
    return array


def _check_dtype(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "biufc" or dtype.itemsize > (16 if dtype.kind == "c" else 8):
        raise InputError(
            f"{name} must hold booleans, or integers, floats or complex numbers of at most "
            f"64 bits each, got dtype {dtype}"
        )


def _computed(name: str, operand: Any, depth: int = 32) -> Any:
    """Compute Dask arrays and convert tensors, also inside lists.

    NumPy's own conversion would drop the masks of Dask arrays, and fail for many tensors.
    """
    if hasattr(operand, "__dask_graph__"):
        return operand.compute()
    if is_tensor(operand):
        return from_tensor(name, operand)
    if depth and isinstance(operand, list | tuple) and _has_non_numbers(operand):
        return [_computed(name, each, depth - 1) for each in operand]
    return operand


def _has_non_numbers(values: Sequence[Any]) -> bool:
    return not all(issubclass(kind, int | float | complex) for kind in set(map(type, values)))


def _check_unmasked(name: str, values: Any, depth: int = 32) -> None:
    if isinstance(values, Sequence) and not isinstance(values, str | bytes | memoryview):
        for each in values if depth and _has_non_numbers(values) else ():
            _check_unmasked(name, each, depth - 1)
    elif isinstance(values, np.ndarray) and np.count_nonzero(getattr(values, "mask", False)):
        raise InputError(
            f"{name} has masked entries; say what they are with .filled(value), as in "
            f"numpy.ma.array({name}).filled(0)"
        )


def _checked_numbers(name: str, objects: Array) -> Any:
    for position, value in np.ndenumerate(objects):
        if objects.ndim and not isinstance(value, int | float | complex | np.number | np.bool_):
            raise InputError(f"{name} must hold numbers, but entry {position} is {value!r:.40}")
    return objects.tolist()


def _integers_restored(name: str, values: Any, floats: Array) -> Array:
    """Undo NumPy's conversion to floats, if every value was given as an integer.

    NumPy chooses float64 where signed and unsigned 64-bit integers meet, which rounds large ones.
    """
    if floats.ndim == 2 and hasattr(values, "iloc"):
        if not all(dtype.kind in "biu" for dtype in values.dtypes):
            return floats
        values = values.astype(object).to_numpy()
    elif not isinstance(values, Sequence):
        return floats
    if not all(isinstance(each, Integral | np.bool_) for each in _entries(values, floats.ndim)):
        return floats
    integers = [int(each) for each in _entries(values, floats.ndim)]
    if max(integers) < 2**63:
        return np.array(integers, np.int64).reshape(floats.shape)
    raise InputError(f"{name} has integers beyond int64; give it a dtype, uint64 or float64")


def _entries(values: Any, dimensions: int) -> Iterator[Any]:
    for part in values:
        yield from _entries(part, dimensions - 1) if dimensions > 1 else [part]
