"""Heat maps, for tables with more series than colours can tell apart."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._layout import Layout, is_matrix, keys_of, levels_of
from ._style import GREY, axes_for, mark_blocks, set_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_WRITTEN = 14  # rows and columns up to which each cell shows its number
_MOST_CELLS = 4_000_000


def draw_matrix(table: pd.DataFrame, layout: Layout, name: str, ax: "Axes | None") -> "Axes":
    """Series in rows. Moves are matrices from row to column, side by side for each value of the other keys."""
    from matplotlib.colors import PowerNorm

    if moves := is_matrix(table):
        others = [key for key in keys_of(table) if key not in ("state", "to", *layout.constant)]
        layout = Layout(others, ["to"], ["state"], layout.constant)
    rows, columns = levels_of(table, layout.series), levels_of(table, [*layout.blocks, *layout.x])
    shape = len(rows.labels), len(columns.labels)
    if shape[0] * shape[1] > _MOST_CELLS:
        raise ValueError(f"The table makes {shape[0]:,} series of {shape[1]:,} values. Select some of its rows.")
    unknown = (table["lower"].isna() if "lower" in table else table["estimate"].isna()).to_numpy()
    grid = np.full(shape, np.nan)
    grid[rows.codes, columns.codes] = table["estimate"].mask(unknown)

    ax = axes_for(ax, (9.6, 3.8) if layout.blocks else (6.4, 5.0))
    # Staying put dwarfs the moves, which a square-root scale keeps visible.
    norm = PowerNorm(0.5, 0, 1) if moves else None
    image = ax.imshow(grid, aspect="auto", interpolation="nearest", cmap="YlGnBu", norm=norm)
    ax.figure.colorbar(image, ax=ax, label=name, ticks=[0, 0.01, 0.05, 0.2, 0.5, 1] if moves else None)
    ax.plot(columns.codes[unknown], rows.codes[unknown], "x", color=GREY, scalex=False, scaley=False)
    ax.grid(False)
    set_ticks(ax.yaxis, range(shape[0]), rows.labels, 20)
    ax.set_ylabel("From" if moves else rows.title)
    if layout.blocks:
        blocks = levels_of(table, layout.blocks)
        starts = pd.Series(columns.codes).groupby(blocks.codes).min()
        mark_blocks(ax, np.append(starts, shape[1]) - 0.5, blocks.labels)
        inner = "destination" if moves else levels_of(table, layout.x).title.lower()
        ax.set_xlabel(f"{blocks.title}, and {inner} within it")
    else:
        set_ticks(ax.xaxis, range(shape[1]), columns.labels, 20)
        ax.set_xlabel(columns.title)
    if moves and max(shape) <= _MOST_WRITTEN:
        for row, column in np.argwhere(~np.isnan(grid)):
            value = grid[row, column]
            colour = "white" if value > 0.3 else "black"
            ax.text(column, row, f"{value:.3f}".lstrip("0"), ha="center", va="center", fontsize="x-small", color=colour)
    return ax
