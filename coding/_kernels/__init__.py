"""The compiled loops that encode, decode and measure blocks at the speed of memory.

Read in this order:

- `blocks`: the functions that the rest of the layer calls. Most readers need no more.
- `loops`: the Numba kernels behind them, which work on raw addresses.
- `simd`: the vector instructions that the kernels are written in.

Numba's cache of `loops` does not notice a change to `simd`. Delete the ``.nbi`` and ``.nbc`` files
in ``__pycache__`` after one.
"""
