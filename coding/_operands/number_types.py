"""Numbers from machine learning libraries, in NumPy's own types and with their values unchanged."""

from typing import Any

import numpy as np

from skydot._base.errors import InputError

_ADDED_BY_A_LIBRARY = 2  # What NumPy's ``dtype.isbuiltin`` is for such a type.


def numpy_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """For a type such as ml_dtypes' bfloat16, one of NumPy's own that holds all its values."""
    if dtype.isbuiltin == _ADDED_BY_A_LIBRARY:
        for wider in np.int8, np.float32, np.complex64:
            if np.can_cast(dtype, wider):
                return np.dtype(wider)
    return dtype


def is_tensor(operand: object) -> bool:
    """Whether it is a PyTorch tensor, which can be told without importing PyTorch."""
    return hasattr(operand, "resolve_conj") and hasattr(operand, "detach")


def from_tensor(name: str, tensor: Any) -> Any:
    """The values of a tensor, on any device and with any pending conjugation, but no gradient."""
    try:
        values = tensor.detach()
        if values.is_complex() and values.element_size() < 8:
            values = values.cfloat()
        elif values.is_floating_point() and values.element_size() < 4:
            values = values if str(values.dtype) == "torch.float16" else values.float()
        return values.numpy(force=True)
    except (RuntimeError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{name} is a tensor that has no NumPy form: {cause}") from None
