import datetime
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tfpcr.data import DataWarning, build_histories, infer_intervals, infer_occasions

RECORDS = pd.DataFrame(
    {
        "animal": ["a", "b", "a", "b", "c"],
        "date": pd.to_datetime(["2020-12-30", "2020-12-30", "2021-01-02", "2021-12-13", "2021-12-14"]),
        "state": ["N", "S", "S", "S", "N"],
        "sex": ["F", None, "F", "M", "F"],
    }
)
WINTERS = {"period": "year", "year_start": 7}


@pytest.mark.parametrize(
    ("options", "histories", "periods"),
    [
        ({**WINTERS, "empty": "not seen"}, ["N00S00", "S000S0", "00000N"], [4, 2]),
        ({"period": "season", "empty": "not sampled"}, ["N..S00", "S..0S0", "0..00N"], [4, 2]),
        ({"period": "year", "empty": "drop"}, ["NS00", "S0S0", "000N"], [1, 3]),
        ({**WINTERS, "sampled": [*RECORDS.date, "2021-01-01"]}, ["N.0S00", "S.00S0", "0.000N"], [4, 2]),
        ({**WINTERS, "by": "month"}, ["NS0", "S0S", "00N"], [2, 1]),
        ({**WINTERS, "by": "week", "conflict": "first"}, ["N0", "SS", "0N"], [1, 1]),
        ({"by": "year", "year_start": 7, "conflict": "last"}, ["S0", "SS", "0N"], [2]),
        (
            {"by": [("2020-12-01", "2021-01-31"), "2021-06-01", ("2021-12-01", "2021-12-31")]}
            | {"conflict": ["S", "N"]},
            ["S00", "S0S", "00N"],
            None,
        ),
    ],
)
def test_occasions_and_periods(options, histories, periods):
    X = build_histories(RECORDS, **options)
    assert X.to_dict("list") == {"ch": histories, "freq": [1] * 3, "animal": list("abc"), "sex": list("FMF")}
    assert periods is None or infer_occasions(X) == periods


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 40))))
def test_weeks_agree_with_the_iso_calendar(captures):
    captures = [*captures, (0, 0), (0, 40)]
    days = [datetime.date(2021, 3, 3) + datetime.timedelta(day) for _, day in captures]
    records = pd.DataFrame({"ring": [animal for animal, _ in captures], "date": days})
    seen = {(animal, day.isocalendar().week) for animal, day in zip(records.ring, days, strict=True)}
    X = build_histories(records, by="week", empty="not seen")
    assert X.ch.tolist() == ["".join(str(int((a, week) in seen)) for week in range(9, 16)) for a in X.ring]
    assert infer_intervals(X, unit="week") == [1] * 6


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y/%m/%d",
        "%d.%m.%Y",
        "%m/%d/%Y",
        "%d %b %Y",
        "%B %d, %Y",
        "%d-%b-%y",
        "%Y%m%d",
        "%Y-%m-%dT23:30-08:00",
    ],
)
def test_date_spellings_in_files(spelling):
    text = RECORDS.assign(date=RECORDS.date.dt.strftime(spelling)).to_csv(index=False)
    X = build_histories(io.StringIO("Ringing book\n\n" + text), **WINTERS, empty="drop")
    assert X.ch.tolist() == ["NS00", "S0S0", "000N"]
    assert X.attrs["occasion_labels"] == ("2020-12-30", "2021-01-02", "2021-12-13", "2021-12-14")


def test_workbook_dates_and_day_numbers(tmp_path):
    RECORDS.to_excel(tmp_path / "book.xlsx", index=False)
    assert infer_intervals(build_histories(tmp_path / "book.xlsx", empty="drop")) == [3, 345, 1]
    with pytest.warns(DataWarning, match="43831 is 2020-01-01"):
        assert build_histories(io.StringIO("id,date\na,43831\na,43832\n")).ch[0] == "11"


def test_day_and_month_must_be_told_apart():
    records = pd.DataFrame({"animal": ["a", "b"], "date": ["01/02/2024", "02/01/2024"]})
    with pytest.raises(ValueError, match=r"2024-02-01 or 2024-01-02.*dayfirst=True"):
        build_histories(records, by="month")
    assert build_histories(records, by="month", dayfirst=True).ch.tolist() == ["01", "10"]
    assert build_histories(records, by="month", dayfirst=False).ch.tolist() == ["10", "01"]


def test_numbered_occasions_removals_and_covariate_rules():
    text = "tag,year,night,died,w\n007,2020,2,,4\n007,2019,1,no,2\n8,2019,2,yes,5\n9,2020,1,0,\n"

    def build(**options):
        return build_histories(io.StringIO(text), occasion=["year", "night"], removed="died", **options)

    with pytest.warns(DataWarning, match="Left out 'w'"):
        X = build()
    assert X.to_dict("list") == {"ch": ["1001", "0100", "0010"], "freq": [1, -1, 1], "tag": ["007", "8", "9"]}
    assert infer_occasions(X) == [2, 2]
    assert [build(covariates={"w": rule}).w[0] for rule in ("first", "mean", "last")] == [2, 3, 4]
    wide = build(covariates={"w": "by occasion"})
    np.testing.assert_array_equal(wide.loc[0, "w_1":"w_4"].astype(float), [2, np.nan, np.nan, 4])


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"empty": None}, "have no record.*empty='not seen'"),
        ({}, {"by": "week"}, "Two states .* 'N', 'S' for animal 'a' .*rows 0, 2.*conflict="),
        ({}, {"by": "week", "conflict": ["N"]}, "leaves out 'S'"),
        ({}, {"by": ["2020-12-30", "2021-01-02"]}, "outside .* rows 3, 4"),
        ({}, {"sampled": ["2020-12-30"]}, "outside the dates in `sampled`"),
        ({}, {"state": "pond"}, "`state` names 'pond'"),
        ({"animal": ["a", "b", "A", "b", "c"]}, {}, "case_sensitive"),
        ({"animal": ["a", "b", None, "b", "c"]}, {}, "no animal in row 2"),
        ({"state": [1, 1, 0, 1, 1]}, {}, "0 in row 2 cannot be a state"),
        ({"sex": list("FMMMF")}, {"covariates": ["sex"]}, "'sex' differs"),
        ({"dead": [1, 0, 0, 0, 0]}, {"removed": "dead"}, "caught again"),
        ({"date": ["2020-01-01"] * 4 + ["2020-02-30"]}, {}, "'2020-02-30' in row 4 is not a date"),
        ({"date": ["13/01/2020"] * 4 + ["01/14/2020"]}, {}, "one way"),
        ({"date": ["20-01-13"] * 4 + ["20-01-14"]}, {}, "which part is the year"),
        ({"date": ["2020-01-01"] * 4 + ["1920-01-01"]}, {}, "mistyped year"),
        ({"date": "2020-01-01", "state": "N"}, {}, "two occasions"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(ValueError, match=message):
        build_histories(RECORDS.assign(**columns), **{"empty": "drop", **options})


@pytest.mark.parametrize(
    "labels",
    [
        ["X200712", "X200801", "X200807"],
        ["Dec 2007", "January 2008", "jul-2008"],
        ["12/2007", "1/2008", "7/2008"],
    ],
)
def test_year_month_labels(labels):
    assert infer_occasions(labels) == [2, 1]
    assert infer_occasions(labels, period="year") == [1, 2]
    assert infer_intervals(labels, unit="year") == pytest.approx([1 / 12, 0.5])


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (["2001", "2002", "2004"], "period="),
        (["2002", "2001"], "order of time"),
        (["y1", "y2"], "not a date"),
        (pd.DataFrame({"ch": ["01"]}), "does not say when"),
    ],
)
def test_labels_that_give_no_periods(X, message):
    with pytest.raises(ValueError, match=message):
        infer_occasions(X)
