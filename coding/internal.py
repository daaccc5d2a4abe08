"""What other layers use of this one. It is outside the compatibility promise."""

from ._accuracy import recipe, relative_error
from ._checking import WrongProduct, is_right, smallest_detected
from ._coder import Coder
from ._conversion import as_operand
from ._encoder import Encoder, Prepared
from ._labels import Labels, check_labels, labels_of
from ._linear import check_code, has_complex_weights, only_plain, plain_indices
from ._operands import Operands, check_operands, check_tolerance

__all__ = [
    "Coder",
    "Encoder",
    "Labels",
    "Operands",
    "Prepared",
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
    "relative_error",
    "smallest_detected",
]
