"""Decoding packed values and gaps by the CF conventions, as xarray does for NetCDF-4 and Zarr."""

import base64
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np

from skydot._base.arrays import Array
from skydot._base.errors import InputError
from skydot._formats.arrays.views import converted

_PACKING, _GAPS = ("scale_factor", "add_offset"), ("_FillValue", "missing_value")
_ATTRIBUTES = *_PACKING, *_GAPS, "_Unsigned", "dtype"


def hdf5_attributes(data_set: Any) -> dict[str, Any]:
    """The attributes that say how an HDF5 data set is encoded."""
    return {key: data_set.attrs[key] for key in _ATTRIBUTES if key in data_set.attrs}


def zarr_attributes(array: Any) -> dict[str, Any]:
    """The attributes that say how a Zarr array is encoded, in the form that NetCDF gives them.

    Zarr's own ``fill_value`` is the value of chunks that were never written. It marks gaps only
    in format 2, and there only in arrays that have the dimension names of xarray or NetCDF.
    """
    attributes = {key: array.attrs[key] for key in _ATTRIBUTES if key in array.attrs}
    named = {"_ARRAY_DIMENSIONS", "_nczarr_array"} & set(array.attrs)
    if array.metadata.zarr_format == 2 and named and array.fill_value is not None:
        attributes["_FillValue"] = array.fill_value
    elif array.dtype.kind == "c" and isinstance(parts := attributes.get("_FillValue"), list):
        attributes["_FillValue"] = complex(*map(_from_base64, parts))
    elif "_FillValue" in attributes:
        attributes["_FillValue"] = _from_base64(attributes["_FillValue"])
    return attributes


def decoded(array: Any, attributes: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """The array as its attributes say that it is meant, and a note on what that took.

    An array that needs no decoding is returned as it is. Any other is decoded as it is read.
    """
    if array.shape is None or array.dtype.kind not in "iufc":
        return array, []
    if _text(attributes.get("dtype")) == "bool":
        return converted(array, bool, lambda raw: raw.astype(bool)), ["decoded as booleans"]
    signs = {("i", "true"): "u", ("u", "false"): "i"}
    kind = signs.get((array.dtype.kind, _text(attributes.get("_Unsigned"))))
    packed = np.dtype(f"{kind or array.dtype.kind}{array.dtype.itemsize}")
    packing = {key: _numbers(key, attributes[key], 1)[0] for key in _PACKING if key in attributes}
    marks = {key: _numbers(key, attributes[key]) for key in _GAPS if key in attributes}
    gaps = [each for values in marks.values() for each in values if not np.isnan(each)]
    if not (kind or packing or gaps):
        return array, []
    dtype = _float_type(packed, packing) if packing or gaps else packed

    def decode(raw: Array) -> Array:
        integers = raw.astype(packed, copy=False)
        values = integers.astype(dtype)
        for gap in gaps:  # Under _Unsigned, writers give the mark with either sign.
            values[(raw == gap) | (integers == gap)] = np.nan
        if "scale_factor" in packing:
            values *= packing["scale_factor"]
        if "add_offset" in packing:
            values += packing["add_offset"]
        return values

    steps = [f"{array.dtype.name} as {packed}"] if kind else []
    steps += [f"{key} {value!s}" for key, value in packing.items()]
    steps += [f"{gap} as NaN" for gap in dict.fromkeys(map(str, gaps))]
    return converted(array, dtype, decode), [f"decoded with {', '.join(steps)}"]


def _float_type(packed: np.dtype[Any], packing: Mapping[str, Any]) -> np.dtype[Any]:
    """Single precision where xarray chooses it, and otherwise double precision."""
    if not packing:
        return np.result_type(packed, np.float32)
    single = all(each.dtype == np.float32 for each in packing.values())
    if "add_offset" in packing:
        single &= "scale_factor" in packing and not (packed.kind in "iu" and packed.itemsize == 4)
    real = np.float32 if single else np.float64
    return np.result_type(real, np.complex64 if packed.kind == "c" else real)


def _numbers(key: str, value: Any, count: int | None = None) -> Array:
    numbers = np.ravel([] if value is None else value)
    if numbers.dtype.kind not in "iufc" or count not in (None, len(numbers)):
        raise InputError(f"the attribute {key} must be a number, got {value!r:.40}")
    return numbers


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _from_base64(value: Any) -> Any:
    """In Zarr's format 3, xarray writes a float as its eight bytes, since JSON has no NaN."""
    try:
        return struct.unpack("<d", base64.b64decode(value, validate=True))[0]
    except (TypeError, ValueError, struct.error):
        return value
