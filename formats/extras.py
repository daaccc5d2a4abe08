"""Libraries that are installed only with an extra."""

import re
from importlib import import_module
from typing import Any

from skydot._base.errors import InputError

_EXTRAS = {"zarr": ("Zarr", "zarr"), "h5py": ("HDF5", "hdf5"), "pyarrow": ("Parquet", "parquet")}
_LEAST_VERSIONS = {"zarr": (3,), "h5py": (3, 11)}


def library(name: str) -> Any:
    kind, extra = _EXTRAS[package := name.partition(".")[0]]
    try:
        module = import_module(name)
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and (error.name or package).startswith(package):
            fix = f"pip install {package}, or Skydot's extra [{extra}]"
            raise InputError(f"{kind} needs the package {package}: {fix}") from None
        raise InputError(
            f"{kind} needs the package {package}, which is installed but cannot be imported "
            f"({error}): pip install --upgrade {package}"
        ) from None
    installed, least = import_module(package).__version__, _LEAST_VERSIONS.get(package, ())
    if tuple(map(int, re.findall(r"\d+", installed))) < least:
        wanted = ".".join(map(str, least))
        raise InputError(
            f"{kind} needs {package} {wanted} or later, but {installed} is installed: "
            f"pip install --upgrade {package}"
        )
    return module
