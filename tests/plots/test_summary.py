import pickle
from xml.etree import ElementTree

import pandas as pd
from tfpcr.estimators import ClosedMultiState, Summary


def html_rows(summary):
    root = ElementTree.fromstring(summary._repr_html_())
    return [[cell.text or "" for cell in row] for row in root.iter("tr")]


def test_text_and_html_give_the_fits_numbers(closed, animals):
    summary = closed.summary()
    size, capture = closed.predict_abundance(by=[]).iloc[0], closed.estimates("capture").iloc[1]
    for row in ([f"{value:.1f}" for value in size], ["B", *(f"{value:.4f}" for value in capture[1:])]):
        assert row in html_rows(summary)
        assert row in [line.split() for line in repr(summary).splitlines()]
    assert summary.facts["Data"] == f"{animals.freq.sum()} animals, 5 occasions, 2 states"
    assert summary.facts["Log-likelihood"] == f"{closed.log_likelihood_:.3f} with 6 parameters"
    assert repr(pickle.loads(pickle.dumps(summary))) == repr(summary)


def test_doubts_come_before_the_estimates(confounded):
    text = repr(confounded.summary())
    assert text.index("Warning:") < text.index("estimate ")
    noted = [line.split()[:2] for line in text.splitlines() if line.endswith("-  confounded")]
    assert noted == [["survival", "time[T.3]"], ["capture", "time[T.4]"]]
    assert "nan" not in text.lower()
    assert max(map(len, text.splitlines())) <= 100


def test_a_long_table_is_cut_and_says_where_the_rest_is(huggins):
    summary = huggins.summary()
    rest = f"{len(huggins.estimates('capture')) - 10} more rows in .tables['Capture']"
    assert rest in repr(summary)
    pd.testing.assert_frame_equal(summary.tables["Capture"], huggins.estimates("capture"))


def test_labels_from_the_data_are_only_text(animals):
    label = '<img src="x">&$a$'
    X = animals.assign(sex=animals.sex.map({"F": label, "M": "red\x1b[31m\nline"}))
    summary = ClosedMultiState(capture="~ sex", groups="sex", ignore_states=True, fixed={"capture": {"Time < 2": 0.4}})
    summary = summary.fit(X).summary()
    summary.notes.append(label)
    root = ElementTree.fromstring(summary._repr_html_())
    assert not list(root.iter("img"))
    assert "mathjax_ignore" in root.get("class")
    assert label in [row[0] for row in html_rows(summary)]
    assert ["Fixed", "capture = 0.4 where Time < 2"] in html_rows(summary)
    assert "red [31m line" in repr(summary)


def test_small_and_large_numbers_keep_their_digits():
    table = pd.DataFrame({"term": list("abcd"), "coef": [3.2e-7, -1e-13, 4e15, 1234.5]})
    rows = html_rows(Summary("Model", {}, {"Table": table}, []))
    assert [row[1] for row in rows[1:]] == ["3.2e-07", "0.0000", "4.0e+15", "1,234.5000"]
