"""Plots. Each takes and returns matplotlib axes, and matplotlib is imported only when one is drawn."""

from ._checks import plot_comparison, plot_goodness_of_fit
from ._histories import plot_histories
from ._table import plot_table

__all__ = ["plot_comparison", "plot_goodness_of_fit", "plot_histories", "plot_table"]
