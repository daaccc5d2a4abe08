"""What other layers use of this one. It is outside the compatibility promise."""

from ._accuracy import recipe, relative_error
from ._checking import WrongProduct, is_right, smallest_detected
from ._coder import Coder
from ._conversion import as_operand
from ._encoder import Encoder, Prepared
from ._grid import Area, Cell, Grid
from ._labels import Labels, check_labels, labels_of
from ._linear import check_code, has_complex_weights, only_plain, plain_indices
from ._mixtures import Mixture, recovery
from ._operands import Operands, check_operands, check_tolerance
from ._tiled import TiledProduct

__all__ = [
    "Area",
    "Cell",
    "Coder",
    "Encoder",
    "Grid",
    "Labels",
    "Mixture",
    "Operands",
    "Prepared",
    "TiledProduct",
    "WrongProduct",
    "as_operand",
    "check_code",
    "check_labels",
    "check_operands",
    "check_tolerance",
    "has_complex_weights",
    "is_right",
    "labels_of",
    "only_plain",
    "plain_indices",
    "recipe",
    "recovery",
    "relative_error",
    "smallest_detected",
]
