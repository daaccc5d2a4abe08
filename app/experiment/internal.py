"""What the command line uses of experiments. It is outside the compatibility promise."""

from ._results import briefs
from ._tables import cautions
