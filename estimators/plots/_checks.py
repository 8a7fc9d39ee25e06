"""Plots for choosing a model and for checking it."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..design._grid import some
from ._style import GREY, axes_for, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_comparison(table: pd.DataFrame, *, max_models: int = 20, ax: "Axes | None" = None) -> "Axes":
    """Draw each model's distance from the best, with its weight and number of parameters.

    Parameters
    ----------
    table : DataFrame
        From `compare`.
    max_models : int, default 20
        Only the best so many are drawn, and the axis label says so.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    needed = ["delta", "weight", "n_parameters"]
    if not isinstance(table, pd.DataFrame) or not set(needed) <= set(table.columns) or table.empty:
        raise ValueError(f"table must be the DataFrame from compare(models), with the columns {some(needed)}.")
    if not isinstance(max_models, int | np.integer) or max_models < 1:
        raise ValueError(f"max_models must be a whole number of at least 1, not {max_models!r}.")
    shown = table.sort_values("delta", kind="stable")[:max_models]
    rows, delta = np.arange(len(shown)), shown["delta"].to_numpy(float)
    names = [literal(name, 120, 44) for name in shown.index]
    lines = max(name.count("\n") for name in names) + 1
    ax = axes_for(ax, (7.2, 1.1 + (0.14 + 0.15 * lines) * len(rows)))

    widest = np.max(delta, where=np.isfinite(delta), initial=4.0)
    ax.axvspan(0, 2, color="0.9", linewidth=0, zorder=0)
    ax.hlines(rows, 0, np.minimum(delta, 2 * widest), color=GREY, linewidth=0.8)
    ax.plot(delta, rows, "o", clip_on=False, zorder=3)
    if widest > 40:  # one hopeless model would otherwise squeeze the contenders together
        ax.set_xscale("symlog", linthresh=10, linscale=1.5)
        ticks = [0, 2, 5, *10 ** np.arange(1, np.floor(np.log10(widest)) + 1)]
        ax.set_xticks(ticks, [f"{tick:,.0f}" for tick in ticks])
    ax.set(xlim=(0, widest * (1.3 if widest > 40 else 1.05)), ylim=(len(rows) - 0.5, -0.5))
    ax.set_yticks(rows, names, fontsize="small")
    cut = f" (best {len(shown)} of {len(table)})" if len(shown) < len(table) else ""
    ax.set_xlabel(f"{_criterion(table)} above the best model{cut}")
    side = ax.secondary_yaxis("right")
    notes = [f"weight {w:.2f}, k = {k:.0f}" for w, k in zip(shown["weight"], shown["n_parameters"], strict=True)]
    side.set_yticks(rows, notes, fontsize="small")
    side.tick_params(length=0)
    return ax


def _criterion(table: pd.DataFrame) -> str:
    """The column from which ``delta`` was taken."""
    names = {"aic": "AIC", "aicc": "AICc", "qaicc": "QAICc", "qaic": "QAIC", "bic": "BIC"}
    for column, name in names.items():
        if column in table and np.allclose(table[column] - table[column].min(), table["delta"] - table["delta"].min()):
            return name
    return "Criterion"
