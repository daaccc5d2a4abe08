"""What other layers use of this one. It is outside the compatibility promise."""

from ._accuracy import decodes, recipe, relative_error
from ._arithmetic.blas import core_flops, flops
from ._arithmetic.methods import Dense, Method, Pieces, Rows, fits
from ._arithmetic.pieces import pack, packed_bytes, unpack
from ._checking import WrongProduct, is_right, smallest_detected
from ._coder import Coder
from ._conversion import as_any_operand, check_not_sparse
from ._encoder import Encoder, Prepared
from ._grid import CALL_COST, READ_COST, Area, Cell, Grid, KeptGrid, PieceGrid
from ._holdings import Holdings, are_ordinary
from ._integers import choose_digits
from ._kept import KeptProduct
from ._labels import Labels, check_labels, labels_of
from ._linear import check_code, has_complex_weights, only_plain, plain_indices, weights_of
from ._mixtures import Mixture, recovery
from ._operands import Operands, check_any_operands, check_operands, check_tolerance
from ._pieced import PiecedProduct
from ._plain import line_norms, working_dtype
from ._tiled import TiledProduct

__all__ = [
    "CALL_COST",
    "READ_COST",
    "Area",
    "Cell",
    "Coder",
    "Dense",
    "Encoder",
    "Grid",
    "Holdings",
    "KeptGrid",
    "KeptProduct",
    "Labels",
    "Method",
    "Mixture",
    "Operands",
    "PieceGrid",
    "PiecedProduct",
    "Pieces",
    "Prepared",
    "Rows",
    "TiledProduct",
    "WrongProduct",
    "are_ordinary",
    "as_any_operand",
    "check_any_operands",
    "check_code",
    "check_labels",
    "check_not_sparse",
    "check_operands",
    "check_tolerance",
    "choose_digits",
    "core_flops",
    "decodes",
    "fits",
    "flops",
    "has_complex_weights",
    "is_right",
    "labels_of",
    "line_norms",
    "only_plain",
    "pack",
    "packed_bytes",
    "plain_indices",
    "recipe",
    "recovery",
    "relative_error",
    "smallest_detected",
    "unpack",
    "weights_of",
    "working_dtype",
]
