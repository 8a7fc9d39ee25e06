"""Draw a profile likelihood."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._style import GREY, axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_profile(
    table: pd.DataFrame, maximum: float, drop: float, level: float, name: str, ax: "Axes | None"
) -> "Axes":
    """The interval holds the values at which the curve is less than ``drop`` below ``maximum``."""
    table = table[np.isfinite(table["value"])].sort_values("value")
    value, height = table["value"].to_numpy(), table["log_likelihood"].to_numpy() - maximum
    ax = axes_for(ax)
    ax.plot(value, height, marker=".")
    ax.axhline(-drop, color=GREY, linestyle="--", linewidth=1, label=f"cut-off for the {100 * level:g}% interval")
    if value[0] > 0 and value[-1] > 50 * value[0] and name.startswith("Population"):
        ax.set_xscale("log")
    lowest = np.min(height, where=np.isfinite(height), initial=0.0)
    ax.set_ylim(np.clip(1.05 * lowest, -4 * drop, -1.3 * drop), np.nanmax(height, initial=0.0) + 0.2 * drop)
    ax.set(xlabel=name, ylabel="Log-likelihood minus its maximum")
    ax.legend(loc="lower center", fontsize="small")
    return ax
