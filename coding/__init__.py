"""Codes for matrix products, usable without Ray."""

from ._polydot import PolyDot
from ._product import CodedProduct

__all__ = ["CodedProduct", "PolyDot"]
