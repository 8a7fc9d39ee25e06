"""Find and check the columns of field records."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._columns import FREQ_NAMES, ID_NAMES, find_named, locate, simplify
from ._layout import mask_missing
from ._limits import check_states, check_table
from ._messages import as_list, check_choice, listing, name_rows, show, warn
from ._source import open_source
from ._symbols import sort_labels, symbol
from ._table import TableOptions, open_table
from ._values import ValueOptions, convert_columns, merge_spellings, spellings, unescape

_DATE_NAMES = ("date", "capturedate", "datetime", "eventdate", "timestamp")
_RULES = ("same", "first", "last", "mean", "by occasion")
_FLAGS = dict.fromkeys(("1", "y", "t"), True) | dict.fromkeys(("0", "n", "f"), False)
_NO_NAME = ("", "NA", "N/A", "n/a", "#N/A", "nan", "?", "-")
_R_ORIGIN = np.datetime64("1970-01-01", "s")


@dataclass
class Fields:
    """Names of the columns with a role; `resolve` replaces them by the table's own spelling."""

    animal: Any
    date: Any
    occasion: list[Any]
    state: Any
    removed: Any

    def judge(self, row: list[str], below: list[list[str]]) -> bool | None:
        simple = set(map(simplify, row))
        when = self.occasion[0] if self.occasion else self.date
        wanted = ((self.animal, ID_NAMES), (when, _DATE_NAMES))
        found = all(simple.intersection(usual if name is None else [simplify(name)]) for name, usual in wanted)
        return found or None

    def resolve(self, names: list[Any]) -> None:
        def column(name: Any, argument: str, usual: tuple[str, ...]) -> Any:
            if name is not None:
                return names[locate(names, name, argument)]
            if (position := find_named(names, usual[:1])) is not None:
                return names[position]
            found = [name for name in names if simplify(name) in usual]
            if len(found) != 1:
                problem = f"It could be {listing(found)}" if found else f"The columns are {listing(names, 20)}"
                raise ValueError(f"Name the column of {argument}s with `{argument}`. {problem}.")
            return found[0]

        self.animal = column(self.animal, "animal", ID_NAMES)
        self.occasion = [column(name, "occasion", ()) for name in self.occasion]
        self.date = None if self.occasion else column(self.date, "date", _DATE_NAMES)
        if self.state is not None or find_named(names, ("state",)) is not None:
            self.state = column(self.state, "state", ("state",))
        self.removed = None if self.removed is None else column(self.removed, "removed", ())

    def used(self) -> list[Any]:
        return [name for name in (self.animal, self.date, *self.occasion, self.state, self.removed) if name is not None]


def load_records(
    records: Any, fields: Fields, encoding: str | None, options: TableOptions, values: ValueOptions
) -> pd.DataFrame:
    """The records as a frame; from a file, it is indexed by line and the columns with a role stay text."""
    if isinstance(records, pd.DataFrame):
        return _typed_records(records, fields, values)
    with open_source(records, encoding) as file:
        format = file.format(None)
        if format == "inp":
            raise ValueError("An .inp file holds histories, not field records: use read_histories.")
        table = open_table(file, format, options, fields.judge)
        if table.typed is not None:
            frame = _typed_records(table.typed, fields, values)
            if fields.date is not None and frame[fields.date].dtype.kind == "f":
                days = frame[fields.date].to_numpy()
                if not (np.abs(days) < 1e5).all():
                    raise ValueError(f"{fields.date!r} is not an R Date in every row: convert it with as.Date.")
                frame[fields.date] = _R_ORIGIN + (days * 86400).astype("m8[s]")
            return frame
        fields.resolve(table.names)
        values.check_columns(table.names)
        index, cells = table.read(range(len(table.names)), len(table.names))
    values.sep = table.sep
    roles = {name: cells.pop(table.names.index(name)) for name in dict.fromkeys(fields.used())}
    text = {name: np.array(unescape(column) or column, dtype=object) for name, column in roles.items()}
    return pd.DataFrame(convert_columns(table.names, cells, index, values) | text, index=index)


def _typed_records(records: pd.DataFrame, fields: Fields, values: ValueOptions) -> pd.DataFrame:
    if records.empty:
        raise ValueError("There are no animals: the records are empty.")
    if not records.columns.is_unique:
        raise ValueError("Several columns of the records have one name: rename or remove all but one.")
    fields.resolve(list(records.columns))
    values.check_columns(list(records.columns))
    columns = {
        name: mask_missing(column, set() if name in fields.used() else values.missing(name))
        for name, column in records.items()
    }
    return pd.DataFrame(columns, index=records.index)


def animal_codes(column: pd.Series, case_sensitive: bool | None) -> tuple[np.ndarray, np.ndarray]:
    """Each record's animal as a position in the animals' names."""
    which, names = pd.factorize(column.to_numpy(dtype=object), use_na_sentinel=False)
    texts = np.array([str(name).strip() for name in names], dtype=object)
    nameless = pd.isna(names) | pd.Index(texts, dtype=object).isin(_NO_NAME)
    if nameless.any():
        rows = name_rows(column.index, np.flatnonzero(nameless[which]))
        raise ValueError(f"{column.name!r} names no animal in {rows}: fill it in, or drop unmarked animals.")
    if column.dtype.kind in "iuf":
        return which, names.astype(column.to_numpy().dtype)
    for position, text in enumerate(texts):
        if "E+" in text and text.replace("E+", "").replace(".", "").replace(",", "").isdecimal():
            raise ValueError(
                f"The animal in {name_rows(column.index, np.flatnonzero(which == position))} is {text!r}: a "
                "spreadsheet rounded its number. Export it again from the original, with the column as text."
            )
        if text.endswith(".0") and text[:-2].isdecimal():
            texts[position] = text[:-2]
    if case_sensitive is None and (alike := spellings(texts.tolist())):
        raise ValueError(
            f"{listing(alike[0])} in {column.name!r} may be one animal or several. Pass "
            "case_sensitive=False for one, or case_sensitive=True for several."
        )
    if case_sensitive is False:
        texts = merge_spellings(column.name, texts, np.bincount(which), False)
    merged, animals = pd.factorize(texts)
    numbers = pd.Series([name for name in animals if name.isdecimal()], dtype=object)
    if len(padded := numbers[numbers.str.lstrip("0").duplicated(keep=False)].tolist()):
        warn(f"Animals whose numbers differ only in leading zeros are kept apart: {listing(padded)}.")
    return merged[which], animals


def state_codes(frame: pd.DataFrame, name: Any, case_sensitive: bool | None) -> tuple[np.ndarray, tuple[str, ...]]:
    if name is None:
        return np.ones(len(frame), np.int64), ("1",)
    which, distinct = pd.factorize(frame[name].to_numpy(dtype=object), use_na_sentinel=False)
    symbols = np.array([symbol(value) for value in distinct], dtype=object)
    for position, label in enumerate(symbols):
        if label in (None, "0", "."):
            raise ValueError(
                f"{show(distinct[position])} in {name_rows(frame.index, np.flatnonzero(which == position))} "
                f"cannot be a state: every capture needs one in {name!r}, without commas and other than 0, "
                "'no' or '.', which mean not seen. Recode it, or drop the column."
            )
    symbols = merge_spellings(name, symbols, np.bincount(which), case_sensitive)
    labels = sort_labels(set(symbols))
    check_states(len(labels))
    return pd.Index(labels).get_indexer(symbols)[which] + 1, labels


def removal_flags(column: pd.Series) -> np.ndarray:
    which, distinct = pd.factorize(column.to_numpy(dtype=object), use_na_sentinel=False)
    blank = [pd.isna(value) or str(value).strip() in ("", "NA") for value in distinct]
    flags = [_FLAGS.get("0" if no else (symbol(v) or "").lower()) for v, no in zip(distinct, blank, strict=True)]
    if None in flags:
        position = flags.index(None)
        raise ValueError(
            f"{column.name!r} must be yes or no (or 1 or 0), but it is {show(distinct[position])} in "
            f"{name_rows(column.index, np.flatnonzero(which == position))}."
        )
    return np.array(flags)[which]


def animal_covariates(
    frame: pd.DataFrame,
    fields: Fields,
    wanted: Any,
    who: np.ndarray,
    when: np.ndarray,
    shape: tuple[int, ...],
) -> dict[Any, Any]:
    """One value per animal (or animal and occasion) from records in order of time."""
    names = list(frame.columns)
    if wanted is None:
        rules = {name: "same" for name in names if name not in fields.used()}
    else:
        given = wanted if isinstance(wanted, Mapping) else dict.fromkeys(as_list(wanted), "same")
        rules = {names[locate(names, name, "covariates")]: rule for name, rule in given.items()}
    columns: dict[Any, Any] = {}
    varying = []
    for name, rule in rules.items():
        check_choice(f"covariates[{name!r}]", rule, _RULES)
        if simplify(name) in ("ch", *FREQ_NAMES):
            raise ValueError(f"Column {name!r} would be taken for the histories or their counts: rename it.")
        column = frame[name].reset_index(drop=True)
        if rule == "mean" and column.dtype.kind not in "biuf":
            raise ValueError(f"{name!r} is not numeric, so it has no mean: correct it, or use 'first'.")
        if rule == "by occasion":
            check_table(f"{name!r} by occasion", shape[0] * shape[1])
            wide = column.groupby([who, when]).first().unstack().reindex(columns=range(shape[1]))
            columns |= {f"{name}_{k + 1}": wide[k].array for k in wide.columns}
        elif rule == "same" and len(differ := np.flatnonzero(column.groupby(who).nunique() > 1)):
            if wanted is not None:
                rows = np.flatnonzero(who == differ[0])
                raise ValueError(
                    f"{name!r} differs within one animal: {listing(column.iloc[rows].tolist())} in "
                    f"{name_rows(frame.index, rows)}. Give a rule, as in covariates={{{name!r}: 'first'}}."
                )
            varying.append(name)
        else:
            columns[name] = column.groupby(who).agg("first" if rule == "same" else rule).array
    if varying:
        warn(
            f"Left out {listing(varying)}, which differ between an animal's records. Name a column of states "
            f"with `state`, or give a rule, as in covariates={{{varying[0]!r}: 'first'}}."
        )
    return columns
