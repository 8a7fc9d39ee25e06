"""What all the plots share. matplotlib is imported inside functions, so that fitting never loads it."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_COLOURS = 20
GREY = "0.45"


def axes_for(ax: "Axes | None", size: tuple[float, float] = (6.4, 3.8)) -> "Axes":
    """The axes given, or those of a new figure whose layout leaves room for a legend outside them."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}. From a grid, pick one: axes[0].")
    return ax


def literal(value: Any, most: int = 40, width: int | None = None) -> str:
    """A value as a label that shows as it is spelt, cut to ``most`` characters and wrapped at ``width``."""
    from matplotlib import rcParams

    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    text = "".join(character if character.isprintable() else " " for character in text)
    if len(text) > most:
        text = text[: most - 1] + "…"
    if width:
        text = textwrap.fill(text, width)
    if rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text  # a legend skips labels that start with an underscore


def heading(name: Any) -> str:
    """A column's name as an axis label."""
    text = str(name).replace("_", " ").strip()
    return literal(text[:1].upper() + text[1:])


def colours(count: int, ordered: bool = False) -> list[Any]:
    """Distinct colours, from the user's cycle while it lasts; a gradient for many values in order."""
    from matplotlib import colormaps, rcParams

    cycle = rcParams["axes.prop_cycle"].by_key().get("color", [])
    if count > MOST_COLOURS or (ordered and count > 5):
        return list(colormaps["viridis"](np.linspace(0, 0.9, count)))
    if count <= len(cycle):
        return cycle[:count]
    paired = colormaps["tab20"](np.arange(MOST_COLOURS))
    return [*paired[::2], *paired[1::2]][:count]


def add_legend(ax: "Axes", title: str | None = None, handles: Sequence[Any] | None = None) -> None:
    """Beside the axes, where it hides no interval."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    style: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "frameon": False}
    if handles:
        columns = -(-len(handles) // 14)
        ax.legend(handles=handles, title=title, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, **style)


def set_ticks(axis: Any, positions: Any, labels: Sequence[str], most: int = 30) -> None:
    """Name positions on an axis, thinned to ``most`` and slanted if they would run together."""
    step = max(-(-len(labels) // most), 1)
    labels = labels[::step]
    inches = axis.axes.get_position().width * axis.figure.bbox.width / axis.figure.dpi
    crowded = axis.axis_name == "x" and len(labels) * (max(map(len, labels), default=0) + 1) > 12 * inches
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(np.asarray(positions)[::step], labels, **slant)


def whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator, ScalarFormatter

    axis.set_major_locator(MaxNLocator(nbins="auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axis.set_major_formatter(ScalarFormatter(useOffset=False))


def mark_blocks(ax: "Axes", edges: np.ndarray, labels: Sequence[str]) -> None:
    """Rule off the blocks ``edges[i]..edges[i + 1]`` of the x axis, and name each at its middle."""
    for edge in edges[1:-1]:
        ax.axvline(edge, color="0.8", linewidth=0.6, zorder=1.5)
    set_ticks(ax.xaxis, (edges[:-1] + edges[1:]) / 2, labels)
    ax.tick_params(axis="x", length=0)
    ax.set_xlim(edges[0], edges[-1])
