"""Codes for matrix products, usable without Ray."""

from ._code import Code
from ._other_codes import EntangledPolynomial, Uncoded, VandermondePolyDot
from ._polydot import PolyDot
from ._product import CodedProduct

__all__ = [
    "Code",
    "CodedProduct",
    "EntangledPolynomial",
    "PolyDot",
    "Uncoded",
    "VandermondePolyDot",
]
