import pandas as pd
import pytest

from tfpcr.data import (
    DataWarning,
    collapse_histories,
    expand_histories,
    pool_occasions,
    select_occasions,
    summarize_histories,
)


@pytest.fixture
def X():
    X = pd.DataFrame({"ch": ["A0B.", "0A00", "AB..", "AB.."], "freq": [2, 1, -3, 1]}, index=list("abcd"))
    X.attrs = {"occasion_labels": ("w", "x", "y", "z"), "occasions": [2, 2]}
    return X


@pytest.mark.parametrize("keep", [[1, 3, 4], ["w", "y", "z"], [True, False, True, True]])
def test_selecting(X, keep):
    with pytest.warns(DataWarning, match="Dropped 1 of 4 rows .* 'b'"):
        chosen = select_occasions(X.assign(w1=1, w2=2, w3=3, w4=4), keep)
    assert chosen.loc["a"].to_dict() == {"ch": "AB.", "freq": 2, "w1": 1, "w2": 3, "w3": 4}
    assert chosen.attrs == {"occasion_labels": ("w", "y", "z"), "occasions": [1, 2]}


def test_removal_is_kept_only_with_its_occasion():
    X = pd.DataFrame({"ch": ["1100", "1010", "1001"], "freq": -1})
    assert select_occasions(X, [1, 3]).to_dict("list") == {"ch": ["1.", "11", "10"], "freq": [1, -1, 1]}


@pytest.mark.parametrize(("conflict", "state"), [("first", "A"), ("last", "B"), (["B", "A"], "B")])
def test_pooling(X, conflict, state):
    pooled = pool_occasions(X, 2, conflict=conflict)
    assert pooled.to_dict("list") == {"ch": ["AB", "A0", f"{state}.", f"{state}."], "freq": [2, 1, -3, 1]}
    assert pooled.attrs == {"occasion_labels": ("w", "y")}


@pytest.mark.parametrize(
    ("function", "argument", "message"),
    [
        (select_occasions, range(3), "from 1 to 4"),
        (select_occasions, [2, 1], "in order"),
        (select_occasions, [1], "two occasions"),
        (select_occasions, ["w", "q"], "labelled 'q'"),
        (pool_occasions, [2, 3], "adds up to 5, .* have 4"),
        (pool_occasions, [2, 2], "row 'c' in pool 1"),
    ],
)
def test_refusals(X, function, argument, message):
    with pytest.raises(ValueError, match=message):
        function(X, argument)


def test_expanding_and_collapsing_keep_removed_animals_apart(X):
    X = X.assign(sex=["F", None, "M", "M"])
    animals = expand_histories(X)
    assert animals.freq.tolist() == [1, 1, 1, -1, -1, -1, 1]
    pd.testing.assert_frame_equal(collapse_histories(animals), X.reset_index(drop=True))
    with pytest.raises(ValueError, match="GB of memory"):
        expand_histories(X.assign(freq=10**9))


def test_summary(X):
    summary = summarize_histories(X.assign(**{"<b>": ["<script>", None, "M", "M"]}))
    assert (summary.n_animals, summary.n_captures, summary.n_recaptured, summary.n_removed) == (7, 13, 6, 3)
    assert summary.states.to_dict() == {"A": 7, "B": 6}
    assert summary.by_occasion.loc[2].tolist() == ["x", 5, 1, 4, 3, 0]
    assert summary.by_occasion.not_sampled.tolist() == [0, 0, 4, 6]
    assert summary.covariates.missing.tolist() == [1]
    assert "expand_histories" in repr(summary)
    html = summary._repr_html_()
    assert "&lt;script&gt;" in html and "<script>" not in html and "<b>" not in html
