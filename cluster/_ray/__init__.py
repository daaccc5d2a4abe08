"""Starting Ray and attaching to it: the only code that uses its internals."""
