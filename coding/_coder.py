"""The parts that work on one product."""

from ._decoder import Decoder
from ._encoder import Encoder, Prepared
from ._guard import AccuracyGuard
from ._linear import LinearCode, check_code
from ._operands import Operands


class Coder:
    def __init__(
        self,
        code: LinearCode,
        operands: Operands,
        tolerance: float | None,
        prepared: Prepared | None = None,
    ) -> None:
        """``prepared`` keeps the work on A from one product to the next, if A stays the same."""
        self.operands, self.tolerance = operands, operands.tolerance(tolerance)
        self.encoder = Encoder(
            check_code(code), operands, self.tolerance, {} if prepared is None else prepared
        )
        self.guard = AccuracyGuard(self.encoder, operands, self.tolerance)
        self.decoder = Decoder(self.encoder, self.guard, operands)
