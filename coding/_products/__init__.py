"""The three kinds of product that a stream computes: how each is cut, assembled and checked.

These classes hold the matrices and do the arithmetic. The runtime decides which server computes
which tile, and needs only the product's grid for that.

Read `grid` first, which defines cells, tiles and bands. Then read any of:

- `tiled`: a dense product. It uses `bands` for its operands and `mixtures` for its coded ending.
- `pieced`: a product with a sparse operand, or of stacks of matrices.
- `kept`: a product whose A stays on the servers. Read `placement` before it, which says what each
  server holds.
"""
