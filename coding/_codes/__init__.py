"""The public codes. A code only says which weighted sum of blocks each copy is.

Read in this order:

- `code`: `Code`, the base class, with a small example.
- `product`: `CodedProduct`, which `Code.encode` returns.
- `stripes`: the simplest built-in code.
- `polydot`: the default code.
- `other_codes` and `published`: codes to compare PolyDot with.
- `draws`: the pseudo-random numbers that weights are made from.

To add a code:

1. Write a frozen dataclass that derives from `Code`, with ``grid``, ``threshold`` and ``weights``.
   The same index must always give the same weights, so take random ones from `draws`. The general
   decoder and the accuracy guard then serve it with no further work.
2. If some of its copies are the plain pairs of blocks, in the order of `plain_weights`, give their
   indices as ``_plain``. If every result is a sum of ``threshold`` unknown matrices, give
   ``_equations``, which makes the system to solve smaller. `Stripes` does both.
3. Import it in ``coding/__init__.py``, add it to ``__all__``, and test it with `skydot.check`.
"""
