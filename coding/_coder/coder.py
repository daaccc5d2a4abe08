"""The encoder, guard and decoder of one product, built to fit each other."""

from skydot.coding._operands.operands import Operands

from .decoder import Decoder
from .encoder import Encoder, ScaledOperandCache
from .guard import AccuracyGuard
from .linear_code import LinearCode, check_code


class Coder:
    def __init__(
        self,
        code: LinearCode,
        operands: Operands,
        tolerance: float | None,
        prepared: ScaledOperandCache | None = None,
    ) -> None:
        """Pass the same ``prepared`` for several products of one A, to scale A only once."""
        self.operands, self.tolerance = operands, operands.tolerance(tolerance)
        self.encoder = Encoder(
            check_code(code), operands, self.tolerance, {} if prepared is None else prepared
        )
        self.guard = AccuracyGuard(self.encoder, operands, self.tolerance)
        self.decoder = Decoder(self.encoder, self.guard, operands)
