"""Build histories from field records, a row per capture."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._calendar import check_period
from ._conflicts import choose_states
from ._encoding import decode_histories
from ._fields import Fields, animal_codes, animal_covariates, load_records, removal_flags, state_codes
from ._frames import make_attrs
from ._limits import check_size
from ._messages import as_list, check_choice, name_rows, show
from ._schedule import by_calendar, by_numbers, by_windows, to_times
from ._source import Source
from ._symbols import code_type
from ._table import TableOptions
from ._values import ValueOptions


def build_histories(
    records: pd.DataFrame | Source,
    *,
    animal: str | None = None,
    date: str | None = None,
    occasion: str | Sequence[str] | None = None,
    state: str | None = None,
    removed: str | None = None,
    covariates: Sequence[str] | Mapping[str, str] | None = None,
    by: str | Sequence[Any] = "day",
    period: str | None = None,
    year_start: int = 1,
    sampled: Sequence[Any] | None = None,
    empty: str | None = None,
    conflict: str | Sequence[Any] | None = None,
    dayfirst: bool | None = None,
    na_values: Any = None,
    case_sensitive: bool | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    skiprows: int | None = None,
    names: Sequence[str] | None = None,
    table: str | None = None,
) -> pd.DataFrame:
    """Build capture histories from field records with a row per capture.

    Parameters
    ----------
    records : DataFrame, path or open file
        Delimited text, a workbook or an R file. A DataFrame is not changed.
    animal, date, state : str, optional
        The columns that hold these. By default, those called ``animal`` (or ``id``, ``ring``, ``tag``, ...),
        ``date`` and, if there is one, ``state``.
    occasion : str or pair of str, optional
        In place of dates: a column that numbers the occasions (years will do), or a column that numbers the
        periods and one that numbers the occasions within them.
    removed : str, optional
        A yes/no column that marks the capture at which an animal died or was taken away.
    covariates : sequence of str, or mapping, optional
        Columns to keep, each the same for all of an animal's records; or a rule for each column: ``"same"``,
        ``"first"``, ``"last"``, ``"mean"`` or ``"by occasion"`` (the columns ``name_1`` to ``name_K``,
        missing where not measured). By default every column that is the same within each animal.
    by : {"day", "week", "month", "year"} or sequence, default "day"
        The length of an occasion (weeks start on Monday); they run from the first record of each period to
        its last. Or the occasions themselves, as dates or (first day, last day) pairs.
    period : {"year", "season", "month"}, optional
        Group occasions into periods, with none in the gaps between. Seasons are December to February, March
        to May, and so on. `infer_occasions` returns the result.
    year_start : int, default 1
        The month in which a year begins: 7 keeps a northern winter together.
    sampled : sequence of dates, optional
        The days of trapping. An occasion with none of them is not sampled (``.``).
    empty : {"not seen", "not sampled", "drop"}, optional
        What to do with occasions that have no record. Without it or `sampled` they are an error, unless
        `by` lists them. With `sampled`, ``"drop"`` leaves out the occasions that were not sampled.
    conflict : {"first", "last"} or sequence of states, optional
        Which state to keep if an animal has two on one occasion: by time, or the earliest in this list. By
        default it is an error.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February. Needed only if the dates do not show it.
    case_sensitive : bool, optional
        Whether words that differ only in case are different. By default such states and levels are merged
        with a warning, and such animals are an error.
    na_values, encoding, sep, decimal, skiprows, names, table : optional
        As for `read_histories`.

    Returns
    -------
    DataFrame of shape (n_animals, 3 + n_covariates)
        ``ch``, ``freq`` (1, or -1 if removed), the animal's name and its covariates, in the order in which
        the animals first appear. ``attrs["occasion_labels"]`` holds the start of each occasion.
    """
    check_period(period, year_start)
    check_choice("empty", empty, (None, "not seen", "not sampled", "drop"))
    if sampled is not None and empty not in (None, "drop"):
        raise ValueError("`sampled` already says which occasions were sampled: `empty` may only be 'drop'.")
    by_day = isinstance(by, str) and by == "day"
    if occasion is not None and not (by_day and date is None and period is None and sampled is None):
        raise ValueError("`date`, `by`, `period` and `sampled` are for dates, so they exclude `occasion`.")
    if occasion is not None and len(as_list(occasion)) not in (1, 2):
        raise ValueError("`occasion` names one column, or the columns of periods and of occasions.")

    fields = Fields(animal, date, as_list(occasion), state, removed)
    values = ValueOptions(na_values, decimal, case_sensitive)
    frame = load_records(records, fields, encoding, TableOptions(sep, skiprows, names, table), values)
    index = frame.index
    who, animals = animal_codes(frame[fields.animal], case_sensitive)
    if fields.occasion:
        schedule = by_numbers(frame[fields.occasion])
        times = schedule.occasion
    else:
        times = to_times(frame[fields.date], dayfirst, lambda i: name_rows(index, [i]))
        lay_out = by_calendar if isinstance(by, str) else by_windows
        schedule = lay_out(times, index, by, period, year_start, sampled, dayfirst)  # type: ignore[arg-type]
    unsampled = schedule.settle(empty if isinstance(by, str) else empty or "not seen")
    n_occasions = len(schedule.labels)
    if n_occasions < 2:
        raise ValueError(f"Histories need at least two occasions, but all records fall on {schedule.labels[0]}.")
    check_size(len(animals), n_occasions)

    states, labels = state_codes(frame, fields.state, case_sensitive)
    order = np.argsort(times, kind="stable")
    frame, who, when, states = frame.iloc[order], who[order], schedule.occasion[order], states[order]

    def where(pair: np.ndarray) -> str:
        animal = show(animals[who[pair[0]]])
        return f"animal {animal} on occasion {schedule.labels[when[pair[0]]]} ({name_rows(frame.index, pair)})"

    kept = choose_states(who * n_occasions + when, states, labels, conflict, where)
    codes: np.ndarray = np.zeros((len(animals), n_occasions), code_type(len(labels)))
    codes[:, unsampled] = -1
    codes[who[kept], when[kept]] = states[kept]

    freq = np.ones(len(animals), np.int64)
    if fields.removed is not None:
        lost = np.flatnonzero(removal_flags(frame[fields.removed]))
        last = np.zeros(len(animals), np.int64)
        np.maximum.at(last, who, when)
        if len(early := lost[when[lost] < last[who[lost]]]):
            raise ValueError(f"Removed but caught again later: {where(early[:1])}. Correct one of the records.")
        freq[who[lost]] = -1

    columns = {"ch": decode_histories(codes, labels), "freq": freq, fields.animal: animals}
    columns |= animal_covariates(frame, fields, covariates, who, when, codes.shape)
    result = pd.DataFrame(columns)
    result.attrs = make_attrs(schedule.labels.tolist(), schedule.sizes())
    return result
