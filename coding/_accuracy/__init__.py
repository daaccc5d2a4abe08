"""How large rounding errors can be, and how a wrong result is told from a rounded one.

Every error is relative to ‖row of A‖·‖column of B‖, as a tolerance is. docs/accuracy.md gives the
user's view.

Read in this order:

- `rounding`: estimates of the rounding error in a product.
- `precision`: choosing the narrowest types whose error is within the tolerance.
- `freivalds`: the randomised check that a product is right, to within such an estimate.
"""
