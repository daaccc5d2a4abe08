"""Libraries that are installed only with an extra."""

from importlib import import_module
from typing import Any

from .errors import InputError

_EXTRAS = {"zarr": ("Zarr", "zarr"), "h5py": ("HDF5", "hdf5"), "pyarrow": ("Parquet", "parquet")}


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        kind, extra = _EXTRAS[package := name.partition(".")[0]]
        fix = f"pip install {package}, or Skydot's extra [{extra}]"
        raise InputError(f"{kind} needs the package {package}: {fix}") from None
