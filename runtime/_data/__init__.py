"""The numbers of each kind of product: the inputs of its tasks, and the product from their results.

Each module has one `ProductData`. `copies` is for coded copies. The others are for tiles, and share
`grid`: `tiles` for dense matrices, `pieces` for sparse ones and stacks, `kept` for a kept operand.
The mathematics is in ``coding/``; these classes put its arrays where servers can read them.
"""
