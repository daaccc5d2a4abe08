"""Codes for matrix products, usable without Ray."""

from typing import TYPE_CHECKING

from skydot._base.lazy import loader

if TYPE_CHECKING:
    from ._code import Code
    from ._other_codes import EntangledPolynomial, Uncoded, VandermondePolyDot
    from ._polydot import PolyDot
    from ._product import CodedProduct
    from ._published import KhatriRao, LubyTransform, OrthoPoly, ProductCode
    from ._stripes import Stripes
else:  # Servers import this package for its arithmetic, and have no use for Numba.
    __getattr__ = loader(
        __name__,
        {
            "_code": ["Code"],
            "_other_codes": ["EntangledPolynomial", "Uncoded", "VandermondePolyDot"],
            "_polydot": ["PolyDot"],
            "_product": ["CodedProduct"],
            "_published": ["KhatriRao", "LubyTransform", "OrthoPoly", "ProductCode"],
            "_stripes": ["Stripes"],
        },
    )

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
