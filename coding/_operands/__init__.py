"""The operands A and B: which are accepted, and how they are prepared for coding.

A *line* is a row of A or a column of B. Entry (i, j) of the product depends on one line of each, so
norms, scaling and tolerances all go by line.

Read in this order:

- `operands`: the checked pair, and the shape and type of its product.
- `conversion`: from lists, data frames and other containers to arrays. It uses `number_types` for
  tensors and foreign types, and `lazy_arrays` for Dask, xarray and h5py.
- `labels`: the check that pandas or xarray labels agree with multiplying by position.
- `norms`: the norms of lines, and the range in which they are safe to multiply.
- `scaling`: one dense operand, with its lines scaled and cut into blocks.
- `integers`: exact integer products, and detecting overflow.
"""
