"""Runs the tutorial's notebook, and stores its output but not its timings."""

from pathlib import Path

import nbclient
import nbformat

path = Path(__file__).parent / "tutorials/own-code.ipynb"
notebook = nbclient.execute(nbformat.read(path, 4))
for cell in notebook.cells:
    cell.metadata.clear()
nbformat.write(notebook, path)
