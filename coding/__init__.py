"""Codes for matrix products, usable without Ray."""

from typing import TYPE_CHECKING

from skydot._base.lazy import loader

if TYPE_CHECKING:
    from ._codes.code import Code
    from ._codes.other_codes import EntangledPolynomial, Uncoded, VandermondePolyDot
    from ._codes.polydot import PolyDot
    from ._codes.product import CodedProduct
    from ._codes.published import KhatriRao, LubyTransform, OrthoPoly, ProductCode
    from ._codes.stripes import Stripes
else:  # Servers import this package for its arithmetic, and have no use for Numba.
    __getattr__ = loader(__name__)

__all__ = [
    "Code",
    "CodedProduct",
    "EntangledPolynomial",
    "KhatriRao",
    "LubyTransform",
    "OrthoPoly",
    "PolyDot",
    "ProductCode",
    "Stripes",
    "Uncoded",
    "VandermondePolyDot",
]
