"""What other layers use of this one. It is outside the compatibility promise."""

from ._accuracy.freivalds import WrongProduct, is_right
from ._accuracy.rounding import relative_error
from ._arithmetic.blas import core_flops, flops
from ._arithmetic.methods import Dense, Method, Pieces, Rows, fits
from ._arithmetic.mixing import weighted_sum
from ._arithmetic.pieces import pack, packed_bytes, unpack
from ._coder.coder import Coder
from ._coder.decoder import smallest_detectable_error
from ._coder.decoding_weights import decoding_weights, is_decodable
from ._coder.encoder import Encoder, ScaledOperandCache
from ._coder.linear_code import (
    check_code,
    has_complex_weights,
    only_plain,
    plain_indices,
    weights_of,
)
from ._operands.conversion import as_any_operand, check_not_sparse
from ._operands.integers import choose_digits
from ._operands.labels import Labels, check_labels, labels_of
from ._operands.norms import have_safe_norms, line_norms
from ._operands.operands import (
    Operands,
    check_any_operands,
    check_operands,
    check_tolerance,
    working_dtype,
)
from ._products.grid import CALL_COST, READ_COST, Area, Cell, Grid, KeptGrid, PieceGrid
from ._products.kept import KeptProduct
from ._products.mixtures import Mixture, solve_for_missing
from ._products.pieced import PiecedProduct
from ._products.placement import RowPlacement
from ._products.tiled import TiledProduct
