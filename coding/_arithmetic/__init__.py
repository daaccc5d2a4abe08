"""The arithmetic that servers run.

Servers import it directly, and not through `internal`, which would load Numba into each of them. So
nothing here may import the rest of this layer.

Read in this order:

- `methods`: the three ways to compute a result from two halves.
- `blas`: dense products in slices, so that they can be cancelled, and the machine's speed.
- `gemm`: calling BLAS to add a product in place.
- `pieces`: packing sparse matrices and stacks as bytes.
- `mixing`: making half of a coded copy from plain blocks, on a host.
"""
