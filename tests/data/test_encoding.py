import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tfpcr.data import DataWarning, decode_histories, encode_histories

MATRIX = [[0, 1, 2], [2, 0, 0], [1, 1, 0]]
STRINGS = ["012", "200", "110"]


@pytest.mark.parametrize(
    "X",
    [
        STRINGS,
        tuple(STRINGS),
        np.array(STRINGS),
        np.array(STRINGS, dtype=bytes),
        np.array(STRINGS)[:, None],
        pd.Series(STRINGS, dtype="category"),
        pd.DataFrame({"ch": STRINGS}),
        pd.DataFrame({"CH ": [" 012", "200 ", "110"]}),
        ["0,1,2", "2, 0, 0", "1,1.0,0"],
        MATRIX,
        [list(text) for text in STRINGS],
        np.array(MATRIX, dtype=np.float32),
        np.asfortranarray(MATRIX),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, columns=["May", "June", "July"], dtype="Int64"),
        pd.DataFrame(MATRIX, columns=["y1", "y2", "y3"]).assign(sex=[0, 1, 1], id=[7, 8, 9]),
        pd.DataFrame(MATRIX, columns=["y9", "y10", "y11"]).sort_index(axis=1),
    ],
)
def test_every_form_gives_the_same_codes(X):
    data = encode_histories(X)
    assert data.codes.tolist() == MATRIX
    assert (data.codes.dtype, data.labels, data.freq.tolist()) == (np.int8, ("1", "2"), [1, 1, 1])


@given(st.lists(st.lists(st.sampled_from(["0", ".", "A", "é", "10", "pond"]), min_size=3, max_size=3), min_size=1))
def test_codes_stand_for_the_cells_and_decode_again(rows):
    rows = [[*row, "A"] for row in rows]
    data = encode_histories(rows)
    assert np.array(["0", *data.labels, "."])[data.codes].tolist() == rows
    assert encode_histories(decode_histories(data.codes, data.labels)).codes.tolist() == data.codes.tolist()


def test_many_states_sort_as_numbers_across_blocks():
    matrix = np.ones((3000, 400), int)
    matrix[-1] = np.arange(400, 0, -1)
    data = encode_histories(matrix)
    assert data.labels == tuple(map(str, range(1, 401)))
    np.testing.assert_array_equal(data.codes, matrix)


def test_rows_without_captures_are_dropped_and_x_is_unchanged():
    X = pd.DataFrame(
        {"ch": ["0.0", "00B", "A.0", "000"], "freq": [1, -(10**9), 0, 2], "w1": [1, 2, None, 4]},
        index=list("abbc"),
    )
    before = X.copy()
    with pytest.warns(DataWarning, match="Dropped 2 of 4 rows .* 'a', 'c'"):
        data = encode_histories(X, ignore_states=True)
    assert (data.codes.tolist(), data.labels) == ([[0, 0, 1], [1, -1, 0]], ("1",))
    assert (data.freq.tolist(), data.removed.tolist()) == ([10**9, 0], [True, False])
    assert (data.rows.tolist(), data.n_rows) == ([1, 2], 4)
    pd.testing.assert_frame_equal(data.covariates, X.iloc[1:3, 2:])
    pd.testing.assert_frame_equal(X, before)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (pd.DataFrame({"ch": [10, 1100]}), "leading zeros were lost.*dtype"),
        (["10", "1100", "1010"], "leading zeros were probably lost"),
        (["1.01E+17", "1.10E+17"], "spreadsheet"),
        (pd.Series(["010", "0110", "011"], index=["a", "b", "c"]), "most have 3 .* row 'b'"),
        ([[0, 1], [1, 0, 1], [1, 1]], "row 1"),
        (["01", None], "missing in row 1"),
        (["011", "0 1"], "' ' in row 1, occasion 2"),
        (["1,0", "1,"], "'' in row 1, occasion 2"),
        *[
            (pd.DataFrame([[1, 0], [1, bad]], index=["a", "b"]), f"{bad} in row 'b', occasion 2")
            for bad in (0.5, np.nan, np.inf, -1)
        ],
        ([], "no animals"),
        (["00", "0."], "no animals"),
        (pd.DataFrame({"ch": ["01"], "freq": [0]}), "no animals"),
        (["1", "1"], "two occasions"),
        (np.ones((3, 1)), "two occasions"),
        (np.ones((2, 2, 2)), "shape"),
        (pd.DataFrame({"ch": ["01", "11"], "freq": [1, 2.5]}), "whole number.*2.5 in row 1"),
        (pd.DataFrame({"ch": ["01"], "freq": [None]}), "whole number"),
        (pd.DataFrame({"sex": [0, 1], "infected": [1, 1]}), "neither a `ch` column"),
        (pd.DataFrame([[0, 1, 1, 0]], columns=["y1", "y2", "bred1", "bred2"]), "could be"),
        (pd.DataFrame([[0, 1, 1, 0]], columns=["y1", "y2", "extra", "y4"]), "'extra' lies among"),
        (pd.DataFrame([[0, 1, 1]], columns=[11, 12, 1]), "not numbered in order"),
        (np.broadcast_to(np.int8(1), (10**7, 1000)), r"need about [\d.]+ GB"),
        (np.arange(2000).reshape(-1, 2), "limit is 1,000"),
    ],
)
def test_mistakes_are_named(X, message):
    with pytest.raises(ValueError, match=message):
        encode_histories(X)


@pytest.mark.parametrize("X", [sparse.csr_matrix(MATRIX), "birds.csv", {"ch": STRINGS}, None, [{}, {}]])
def test_wrong_types(X):
    with pytest.raises(TypeError, match="must be"):
        encode_histories(X)


def test_a_dash_is_a_doubtful_state():
    with pytest.warns(DataWarning, match="'-' as a state"):
        assert encode_histories(["1-0"]).labels == ("-", "1")


def test_decoding_refuses_unknown_codes():
    with pytest.raises(ValueError, match="from -1 to 1"):
        decode_histories([[0, 2]], ["A"])


def test_importing_loads_no_modelling_library():
    code = "import sys, tfpcr.data; print({'tensorflow', 'sklearn'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
