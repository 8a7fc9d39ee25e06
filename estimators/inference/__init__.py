"""What follows from a fit: estimates, abundance, their uncertainty, and checks of the model."""

from ._bootstrap import Bootstrap
from ._goodness import GoodnessOfFit

__all__ = ["Bootstrap", "GoodnessOfFit"]
