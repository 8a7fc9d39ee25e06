import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from tfpcr.estimators import plot_histories


def read_back(ax):
    """The picture as text, by way of its own legend."""
    patches = [handle for handle in ax.get_legend().legend_handles if hasattr(handle, "get_facecolor")]
    symbols = {"alive, unseen": "-", "not sampled": ".", "caught": "1"}
    key = {to_hex(p.get_facecolor()): symbols.get(p.get_label(), p.get_label()[-1]) for p in patches} | {"#ffffff": "0"}
    return ["".join(key[to_hex(cell)] for cell in row) for row in np.asarray(ax.images[0].get_array())]


def test_each_animal_has_a_row_in_order_of_first_capture():
    X = pd.DataFrame({"ch": ["00B.", "A00B", "0AB0", "BBBB"], "freq": [1, 2, -1, 0]})
    ax = plot_histories(X, occasions=[1, 3])
    assert read_back(ax) == ["A--B", "A--B", "0AB0", "00B."]
    assert ax.lines[0].get_xydata().tolist() == [[3, 3]]  # the removal
    assert ax.get_xticks().tolist() == [1, 3]


def test_a_large_sample_is_thinned_in_proportion():
    ax = plot_histories(pd.DataFrame({"ch": ["01", "10"], "freq": [3 * 10**9, 10**9]}), max_animals=8)
    assert read_back(ax) == ["10"] * 2 + ["01"] * 6
    assert ax.get_ylabel() == "Animal (8 of 4,000,000,000 shown)"


def test_twelve_states_can_be_told_apart():
    assert read_back(plot_histories(["ABCDEFGHIJKL"])) == ["ABCDEFGHIJKL"]


def test_a_state_is_not_read_as_mathtext():
    ax = plot_histories([r"$\oops$,0", "0,pond"])
    ax.figure.canvas.draw()
    assert r"caught: \$\oops\$" in [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("options", "message"), [({"occasions": [2, 2]}, "adds up to 4"), ({"max_animals": 0}, "at least")]
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        plot_histories(["101"], **options)
