import pytest

from tfpcr.data import DataWarning, collapse_histories, read_histories


def test_comments_groups_losses_and_covariates(read):
    text = "/* two; groups\n*/ A0B /* here */ 1 0 1.5;\n0.A 0 -2\n 2.5 ; B00 1 0 3; // the end\n"
    X = read(text.encode("utf-16"), groups={"sex": ["M", "F"]}, covariates=["w"])
    expected = {"ch": ["A0B", "0.A", "B00"], "freq": [1, -2, 1], "sex": ["M", "F", "M"], "w": [1.5, 2.5, 3]}
    assert X.to_dict("list") == expected
    assert read(text).columns.tolist() == ["ch", "freq", "group", "cov1"]


def test_whole_numbers_may_be_groups_or_covariates(read):
    text = "01 1 0;\n11 1 1;\n"
    with pytest.raises(ValueError, match=r"`groups`.*`covariates`"):
        read(text)
    assert read(text, covariates=["sex"]).sex.tolist() == [0, 1]
    assert read(text, groups=2).group.tolist() == ["1", "1", "2"]
    with pytest.warns(DataWarning, match="counts of 2 groups"):
        assert read("01 5 7;\n11 0 3;\n").freq.tolist() == [5, 7, 3]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("01 1;\n11 1\n10 1;\n01 2;", {}, "line 2 .* semicolon missing"),
        ("01 1;\n11 1", {}, "Line 2 does not end"),
        ("01 1;\n/* note\n11 1;", {}, "line 2 is never closed"),
        ("01 1;\n11 one;", {}, "Line 2 is not a history"),
        ("01 1;\n11 0.5;", {}, "0.5 in line 2"),
        ("01 1;\n110 1;\n10 1;", {}, "line 2"),
        ("/* nothing */", {}, "no animals"),
        ("01 1;", {"groups": ["a", "b"]}, "followed by 1 numbers"),
        ("01 1;", {"sep": ","}, "fixed layout"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("inp", "csv", "options"),
    [
        ("geese", "geese", {}),
        ("edwardsandeberhardt", "cottontail", {}),
        ("dipper", "dipper", {"groups": {"sex": ["Male", "Female"]}}),
    ],
)
def test_published_files_agree_with_their_csv(shared, inp, csv, options):
    one = collapse_histories(read_histories(shared / "data" / "inp" / f"{inp}.inp", **options))
    other = collapse_histories(read_histories(shared / "data" / f"{csv}.csv"))
    assert sorted(one.to_numpy().tolist()) == sorted(other.to_numpy().tolist())


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("MSJS", ["000000000B", 360]),
        ("chase", ["11000000", -1, "1"]),
        ("indcov2", ["11111111", 1, 144.177, 20787.03]),
        ("mssurv", ["A000", 491]),
    ],
)
def test_other_published_files(shared, name, first):
    path = shared / "data" / "inp" / f"{name}.inp"
    X = read_histories(path)
    assert X.iloc[0].tolist() == first
    assert len(X) == path.read_bytes().count(b";")
