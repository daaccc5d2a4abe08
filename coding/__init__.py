"""Codes for matrix products, usable without Ray."""

from ._code import Code
from ._other_codes import EntangledPolynomial, Uncoded, VandermondePolyDot
from ._polydot import PolyDot
from ._product import CodedProduct
from ._published import KhatriRao, LubyTransform, OrthoPoly, ProductCode
from ._stripes import Stripes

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
