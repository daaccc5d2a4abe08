"""Reading and writing tables, matrices, arrays on disk and settings files. It is private."""
