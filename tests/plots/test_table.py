"""What `plot_table` draws is read back from the axes and compared with the table."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from matplotlib.text import Text
from tfpcr.estimators import plot_table


def crossed(**levels):
    table = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    estimate = np.random.default_rng(0).uniform(0.3, 0.7, len(table))
    return table.assign(estimate=estimate, se=0.1, lower=estimate - 0.1, upper=estimate + 0.2)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def series(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def ticks(ax):
    return [text.get_text() for text in ax.get_xticklabels()]


def test_points_and_bars_are_the_tables_values():
    table = crossed(time=[1, 2, 3], state=["A", "B"])
    ax = plot_table(table)
    for (state, rows), bars in zip(table.groupby("state"), ax.collections, strict=True):
        line = series(ax)[state]
        np.testing.assert_array_equal(line.get_ydata(), rows.estimate)
        np.testing.assert_array_equal(np.round(line.get_xdata()), rows.time)
        np.testing.assert_array_equal(np.array(bars.get_segments())[..., 1], rows[["lower", "upper"]])
    assert (series(ax)["A"].get_xdata() < series(ax)["B"].get_xdata()).all()


def test_twelve_periods_stand_side_by_side_and_are_not_joined():
    table = crossed(period=range(1, 13), Time=range(1, 21))
    ax = plot_table(table)
    x, y = ax.lines[-1].get_data()
    assert np.isnan(y).sum() == 11
    np.testing.assert_array_equal(y[~np.isnan(y)], table.estimate)
    assert (np.diff(x[~np.isnan(x)]) > 0).all()
    assert ticks(ax) == [str(period) for period in range(1, 13)]
    np.testing.assert_allclose(ax.get_xticks(), x[~np.isnan(x)].reshape(12, 20).mean(axis=1))
    band = np.concatenate([path.vertices[:, 1] for path in ax.collections[0].get_paths()])
    assert set(band) == {*table.lower, *table.upper}


def test_x_overlays_the_periods():
    ax = plot_table(crossed(period=[1, 2, 3], Time=[1, 2]), x="time")
    assert legend(ax) == ["1", "2", "3"]
    assert ax.get_xlabel() == "Time"


def test_twelve_states_get_twelve_colours_in_their_own_order():
    states = list("LKJIHGFEDCBA")
    table = crossed(period=[1, 2], state=states).query("period == 2 or state == 'C'")
    ax = plot_table(table)
    assert legend(ax) == states
    assert len({to_hex(line.get_color()) for line in series(ax).values()}) == 12


def test_moves_are_named_or_make_a_matrix_from_row_to_column():
    assert ticks(plot_table(crossed(state=["A", "B"], to=["A", "B"]))) == ["A → A", "A → B", "B → A", "B → B"]
    table = crossed(period=[1, 2], state=list("ABCDEFGHIJKL"), to=list("ABCDEFGHIJKL"))
    expected = table.pivot(index="state", columns=["period", "to"], values="estimate")
    np.testing.assert_array_equal(plot_table(table).images[0].get_array(), expected)


def test_too_many_series_make_a_heat_map():
    table = crossed(time=range(1, 31), age=range(25)).query("age < time")
    drawn = plot_table(table).images[0].get_array().filled(np.nan)
    np.testing.assert_array_equal(drawn, table.pivot(index="age", columns="time", values="estimate"))


def test_a_number_that_follows_from_time_is_no_series():
    ax = plot_table(crossed(time=[1, 2, 3]).assign(effort=[0.5, 1.5, 0.7])[["time", "effort", "estimate"]])
    assert ax.get_xlabel() == "Time"
    assert ax.get_legend() is None


def test_an_indicator_is_not_joined_by_a_line():
    assert plot_table(crossed(sex=[0, 1])).lines[0].get_linestyle() == "None"
    assert plot_table(crossed(time=[1, 2])).lines[0].get_linestyle() == "-"


def test_arbitrary_estimates_are_marked_and_do_not_set_the_scale():
    table = crossed(time=[1, 2, 3])
    table.loc[1, "upper"] = np.inf
    table.loc[2, ["estimate", "lower", "upper"]] = 1e12, np.nan, np.nan
    ax = plot_table(table)
    assert np.isnan(ax.lines[0].get_ydata()[2])
    assert list(series(ax)["not estimable"].get_xdata()) == [3]
    assert series(ax)["not estimable"].get_ydata()[0] < ax.get_ylim()[1] < 5
    assert ax.collections[0].get_segments()[1][1, 1] > ax.get_ylim()[1]


def test_tables_share_axes_without_a_new_figure():
    _, ax = plt.subplots()
    assert plot_table(crossed(time=[1, 2]), label="first", ax=ax) is ax
    plot_table(crossed(time=[1, 2]).eval("estimate = estimate + 5").eval("upper = upper + 5"), label="second", ax=ax)
    assert len(plt.get_fignums()) == 1
    assert legend(ax) == ["first", "second"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert ax.get_ylim()[0] < 0.7 and ax.get_ylim()[1] > 5.3


def test_tables_with_different_levels_share_a_categorical_axis():
    ax = plot_table(crossed(site=["north", "south"]), label="one")
    plot_table(crossed(site=["south", "west"]), label="two", ax=ax)
    assert ticks(ax) == ["north", "south", "west"]
    np.testing.assert_array_equal(np.round(series(ax)["two"].get_xdata()), [1, 2])


@pytest.mark.parametrize("x", [None, "$a^$ site"])
def test_labels_are_never_mathtext(x):
    names = [r"$\nonsense{$", "_hidden", "two\nlines", r"a\$b$c$"]
    ax = plot_table(crossed(**{"time": [1, 2], "$a^$ site": names, "only": ["$x_$"]}), x=x)
    ax.figure.canvas.draw()
    rendered = {text._preprocess_math(text.get_text()) for text in ax.figure.findobj(Text)}
    assert not any(is_math for _, is_math in rendered)
    assert {r"$\nonsense{$", " _hidden", "two lines", r"a\$b$c$", "Only $x_$"} <= {text for text, _ in rendered}


@settings(max_examples=15)
@given(st.dictionaries(st.sampled_from(["period", "time", "Age", "state", "to", "sex"]), st.integers(1, 6), max_size=3))
def test_every_estimate_is_drawn_once(sizes):
    levels = {k: list("ABCDEF"[:n]) if k in ("state", "to", "sex") else range(1, n + 1) for k, n in sizes.items()}
    table = crossed(**levels).sample(frac=0.8, random_state=0)
    ax = plot_table(table)
    if ax.images:
        drawn = ax.images[0].get_array().compressed()
    else:
        drawn = np.concatenate([line.get_ydata() for line in ax.lines if line.get_transform() is ax.transData])
    np.testing.assert_array_equal(np.sort(drawn[~np.isnan(drawn)]), np.sort(table.estimate))
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (crossed(time=[1, 2]).drop(columns="estimate"), {}, "`estimate` column"),
        (crossed(time=[1, 2])[:0], {}, "at least one row"),
        (crossed(time=[1, 1]), {}, "cannot be told apart"),
        (crossed(time=[1, 2]), {"x": "age"}, "x cannot use 'age'.*'time'"),
    ],
)
def test_bad_tables_are_refused_before_a_figure_is_made(table, options, message):
    with pytest.raises(ValueError, match=message):
        plot_table(table, **options)
    assert not plt.get_fignums()


def test_a_grid_of_axes_is_refused():
    with pytest.raises(TypeError, match=r"axes\[0\]"):
        plot_table(crossed(time=[1, 2]), ax=plt.subplots(2)[1])
