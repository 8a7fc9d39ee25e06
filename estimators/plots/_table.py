"""Draw any table of estimates with intervals."""

from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ._layout import Layout, is_continuous, is_matrix, is_numeric, is_scale, keys_of, lay_out, levels_of
from ._matrix import draw_matrix
from ._style import (
    GREY,
    MOST_COLOURS,
    add_legend,
    axes_for,
    colours,
    heading,
    literal,
    mark_blocks,
    set_ticks,
    whole_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 60  # beyond this, error bars give way to bands
_HEADROOM = 4.0  # intervals may stretch the y axis to this many times the largest estimate
_UNKNOWN = "not estimable"
_LEVELS: "WeakKeyDictionary[Axes, list[str]]" = WeakKeyDictionary()


def plot_table(
    table: pd.DataFrame,
    *,
    x: str | None = None,
    ylabel: str = "Estimate",
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a table of estimates with their intervals, such as a bootstrap's, or several joined together.

    Few values are drawn as points with bars, and many as lines with bands. More than 20 series, or moves
    between more than 4 states, make a heat map, which has no intervals. An estimate whose interval is NaN
    is marked with a cross.

    Parameters
    ----------
    table : DataFrame
        Columns that name the rows, then ``estimate`` and, if there are intervals, ``lower`` and ``upper``.
    x : str, optional
        The column for the x axis; the others tell the series apart. By default a continuous covariate,
        else time (with periods side by side), else the column with most levels.
    ylabel : str, default "Estimate"
    label : str, optional
        A name for the legend, for when several tables share the axes.
    ax : matplotlib Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
    """
    keys_of(table)
    table = table.reset_index(drop=True)
    layout = lay_out(table, x)
    series = levels_of(table, layout.series)
    if len(series.labels) > MOST_COLOURS or (x is None and is_matrix(table)):
        ax = draw_matrix(table, layout, ylabel, ax)
    else:
        is_long = layout.blocks and len(table) > _MOST_POINTS
        ax = axes_for(ax, (9.6 if is_long else 6.4, 3.8))
        _draw_series(ax, table, layout, label)
        ax.set_ylabel(ylabel)
    if layout.constant:
        title = ", ".join(f"{heading(key)} {literal(table[key].tolist()[0])}" for key in layout.constant)
        ax.set_title(title, fontsize="medium")
    return ax


def _draw_series(ax: "Axes", table: pd.DataFrame, layout: Layout, label: str | None) -> None:
    series, blocks = levels_of(table, layout.series), levels_of(table, layout.blocks)
    count = len(series.labels)
    numeric = len(layout.x) == 1 and is_scale(table[layout.x[0]])
    position = _place(ax, table, layout, numeric)
    spots = np.unique(position)
    banded = numeric and (is_continuous(table[layout.x[0]]) or (len(table) > _MOST_POINTS and len(spots) > 12))
    if not banded:
        gap = np.diff(spots).min() if len(spots) > 1 else 1.0
        position = position + gap * min(0.7 / count, 0.15) * (series.codes - (count - 1) / 2)
    points, top = _values(table.assign(**{"__x": position, "__block": blocks.codes}))
    before = ax.dataLim.y1

    ordered = len(layout.series) == 1 and is_numeric(table[layout.series[0]])
    for code, (name, colour) in enumerate(zip(series.labels, colours(count, ordered), strict=True)):
        name = ", ".join(filter(None, [label and literal(label), name]))
        # One series, or a table among others, takes the axes' next colours.
        style = {"color": colour if count > 1 and label is None else None, "label": name or None}
        _draw_one(ax, points[series.codes == code], style, banded, numeric, 0.25 if count < 5 else 0.1)
    unknown = points[points.unknown]
    if len(unknown):
        name = "" if _UNKNOWN in ax.get_legend_handles_labels()[1] else _UNKNOWN
        ax.plot(unknown.x, unknown.estimate.clip(upper=top), "x", color=GREY, label=name, zorder=3)
    ax.dataLim.y1 = max(before, min(ax.dataLim.y1, top))
    ax.autoscale_view()
    add_legend(ax, series.title or None)


def _values(table: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """What to draw, and the top of the y axis: an arbitrary estimate or endless interval must not set the scale."""
    estimate = table["estimate"].astype(float)
    lower, upper = (table.get(side, estimate).astype(float) for side in ("lower", "upper"))
    unknown = lower.isna() | upper.isna()
    largest = (estimate if unknown.all() else estimate[~unknown]).abs().max()
    top = _HEADROOM * largest if largest > 1e-6 else 1.0
    columns = {"estimate": estimate, "lower": lower, "upper": upper.clip(upper=100 * top), "unknown": unknown}
    return pd.DataFrame({"x": table["__x"], "block": table["__block"], **columns}), top


def _draw_one(ax: "Axes", rows: pd.DataFrame, style: dict[str, Any], banded: bool, joined: bool, alpha: float) -> None:
    rows = rows.sort_values("x")
    breaks = np.flatnonzero(np.diff(rows.block)) + 1
    x = np.insert(rows.x.to_numpy(float), breaks, np.nan)
    estimate, lower, upper = (
        np.insert(rows[name].mask(rows.unknown).to_numpy(), breaks, np.nan) for name in ("estimate", "lower", "upper")
    )
    if not banded:
        (line,) = ax.plot(x, estimate, marker="o", markersize=4.5, linestyle="-" if joined else "", lw=0.8, **style)
        ax.vlines(x, lower, upper, color=line.get_color(), linewidth=1.3)
        return
    # A value without neighbours has no line or band to show it.
    drawn = np.pad(~np.isnan(estimate), 1)
    alone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]
    (line,) = ax.plot(x, estimate, marker="." if alone.any() else "", markevery=alone.tolist(), lw=1.3, **style)
    ax.fill_between(x, lower, upper, color=line.get_color(), alpha=alpha, linewidth=0)
    ax.vlines(x[alone], lower[alone], upper[alone], color=line.get_color(), linewidth=0.8)


def _place(ax: "Axes", table: pd.DataFrame, layout: Layout, numeric: bool) -> np.ndarray:
    """Label the x axis, and give each row's position on it."""
    across = levels_of(table, layout.x)
    ax.set_xlabel(across.title)
    if not numeric:
        # Levels that an earlier table put on these axes keep their places.
        earlier = _LEVELS.get(ax, []) if ax.has_data() else []
        names = _LEVELS[ax] = [*earlier, *(name for name in across.labels if name not in earlier)]
        set_ticks(ax.xaxis, range(len(names)), names)
        ax.set_xlim(-0.5, len(names) - 0.5)
        places = [names.index(name) for name in across.labels] if earlier else range(len(names))
        return np.array(places, float)[across.codes]
    values = table[layout.x[0]].astype(float)
    if not layout.blocks:
        if len(across.labels) <= 12 and not is_continuous(values) and not ax.has_data():
            set_ticks(ax.xaxis, np.unique(values), across.labels)
        elif (values % 1 == 0).all():
            whole_ticks(ax.xaxis)
        return values.to_numpy()
    blocks = levels_of(table, layout.blocks)
    edges = np.append(0, np.cumsum(values.groupby(blocks.codes).max() + 1))
    mark_blocks(ax, edges, blocks.labels)
    ax.set_xlabel(f"{blocks.title}, and {across.title.lower()} within it")
    return edges[blocks.codes] + values.to_numpy()
