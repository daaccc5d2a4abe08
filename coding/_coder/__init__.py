"""Encoding and decoding one dense product, under any linear code.

Read in this order:

- `linear_code`: what a code must provide, and how its weights are read and checked.
- `coder`: `Coder`, which builds the encoder, the guard and the decoder of one product.
- `encoder`: from operands to copies.
- `decoding_weights`: the weights that turn a set of results into the product.
- `guard`: whether those weights keep the error within the tolerance.
- `decoder`: from results to the product, and checking it.
- `excluded_lines`: the rows and columns that cannot be coded, and are computed directly.
"""
