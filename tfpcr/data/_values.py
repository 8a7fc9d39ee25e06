"""Turn columns of text into numbers, flags or levels."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ._columns import ID_NAMES, locate, simplify
from ._messages import as_list, check_choice, listing, name_rows, show, warn

_MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NULL", "#N/A"})
_MISSING_NUMBER = re.compile(r"[.?-]|na|#(div/0|value|ref|num|null)!|#name\?", re.IGNORECASE)
_SPACES = " \xa0\u202f\u2009'\u2019"
_MOST_LEVELS = 100  # a column with more is a name or a note, not a factor


def _number(point: str, group: str) -> re.Pattern[str]:
    # Leading zeros and more than 15 digits mark a code, not a quantity.
    whole = rf"(0|[1-9]\d{{0,14}}|[1-9]\d{{0,2}}([{group}{_SPACES}]\d{{3}}){{1,4}})"
    return re.compile(rf"[-+\u2212]?(({whole}([{point}]\d*)?|[{point}]\d+)(e[-+]\d+)?|inf(inity)?)", re.I)


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_TO_PLAIN = {
    point: str.maketrans({point: ".", "\u2212": "-", **dict.fromkeys(group + _SPACES)}) for point, group in (".,", ",.")
}


@dataclass
class ValueOptions:
    na_values: Any = None
    decimal: str | None = None
    case_sensitive: bool | None = None
    sep: str | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, (None, ".", ","))

    def missing(self, name: str) -> set[str]:
        """The user's words for a missing value in one column, in lower case."""
        given = self.na_values
        if isinstance(given, Mapping):
            given = next((words for key, words in given.items() if simplify(key) == simplify(name)), None)
        return {str(word).strip().casefold() for word in as_list(given)}

    def check_columns(self, names: Sequence[str]) -> None:
        for key in self.na_values if isinstance(self.na_values, Mapping) else ():
            locate(names, key, "na_values")


def convert_columns(
    names: Sequence[str], columns: Mapping[int, list[str]], index: pd.Index, options: ValueOptions
) -> dict[str, Any]:
    """Typed columns by name, from the cells at each position of a table."""
    converted: dict[str, Any] = {}
    for position, cells in columns.items():
        name = names[position]
        if not name:
            if not any(map(str.strip, cells)):
                continue
            if position == 0 and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells):
                continue  # row numbers from R or pandas
            name = f"unnamed_{position + 1}"
            warn(f"Column {position + 1} has no header, so it is kept as the covariate {name!r}.")
        if name in converted:
            raise ValueError(f"Several columns are called {name!r}: rename or remove all but one.")
        converted[name] = convert(name, cells, index, options)
    return converted


def convert(
    name: str, cells: Sequence[str], index: pd.Index, options: ValueOptions, *, quiet: bool = False
) -> np.ndarray:
    """One column as integers, floats, flags or text; missing values are NaN."""
    which, distinct = pd.factorize(np.array(cells, dtype=object))
    texts = list(map(str.strip, distinct))
    extra = options.missing(name)
    if (literal := unescape(distinct)) is not None:
        return _text([text if text and text.casefold() not in extra else None for text in literal])[which]

    absent = _MISSING | {text for text in texts if text.casefold() in extra} if extra else _MISSING
    if extra and (codes := {float(word) for word in extra if _NUMBER["."].fullmatch(word) and "," not in word}):
        absent |= {text for text in texts if re.fullmatch(r"-?\d+\.0*", text) and float(text) in codes}
    present = np.array([not (text in absent or _MISSING_NUMBER.fullmatch(text)) for text in texts])
    candidates = [text for text, keep in zip(texts, present, strict=True) if keep]

    numbers = _numbers(name, candidates, options)
    if numbers is not None:
        values = np.full(len(texts), np.nan)
        values[present] = numbers
        whole = np.all(np.abs(values) < 2**53) and np.all(values == np.round(values))
        return (values.astype(np.int64) if whole else values)[which]
    if len(texts) < 10 and {text.casefold() for text in texts} <= {"true", "false"}:
        return np.array([text.casefold() == "true" for text in texts])[which]

    levels = _text([None if text in absent else text for text in texts])
    if not quiet and simplify(name) not in ID_NAMES:
        _warn_if_nearly_numbers(name, texts, present, which, index)
        if len(texts) <= _MOST_LEVELS:
            levels = merge_spellings(name, levels, np.bincount(which), options.case_sensitive)
    return levels[which]


def escape(texts: Sequence[str]) -> list[str]:
    """Mark every text of a column as text, as spreadsheets do, with a leading apostrophe."""
    close = "'" if all(text.rstrip().endswith("'") for text in texts) else ""
    return [f"'{text}{close}" for text in texts]


def unescape(cells: Sequence[str]) -> list[str] | None:
    """Undo `escape`, or single quotes around every cell; None if the column has neither."""
    if not all(cell.startswith("'") or not cell.strip() for cell in cells) or not any(map(str.strip, cells)):
        return None
    closed = all(len(cell) > 1 and cell.endswith("'") for cell in cells if cell.strip())
    return [cell[1 : -1 if closed else None] if cell.strip() else "" for cell in cells]


def fold(text: str) -> str:
    """What the spellings of one word share."""
    return " ".join(text.casefold().split()).rstrip(".")


def spellings(texts: Sequence[Any]) -> list[list[str]]:
    """Sets of texts that differ only in case, spaces or a final full stop."""
    groups = defaultdict(list)
    for text in dict.fromkeys(texts):
        if isinstance(text, str):
            groups[fold(text)].append(text)
    return [group for group in groups.values() if len(group) > 1]


def merge_spellings(name: str, levels: np.ndarray, counts: Any, case_sensitive: bool | None) -> np.ndarray:
    """Give each level its commonest spelling."""
    groups = [] if case_sensitive else spellings(levels.tolist())
    if not groups:
        return levels
    total = pd.Series(counts).groupby(levels).sum().to_dict()
    best = {text: max(group, key=total.__getitem__) for group in groups for text in group}
    if case_sensitive is None:
        changes = ", ".join(f"{show(old)} as {show(new)}" for old, new in best.items() if old != new)
        warn(f"In {name!r}, read {changes}. Pass case_sensitive=True to keep them apart.")
    return np.array([best.get(level, level) for level in levels], dtype=object)


def _text(values: Sequence[str | None]) -> np.ndarray:
    return np.array([np.nan if value is None else value for value in values], dtype=object)


def _numbers(name: str, texts: list[str], options: ValueOptions) -> np.ndarray | None:
    readings = {
        point: np.array([float(text.translate(_TO_PLAIN[point])) for text in texts])
        for point in options.decimal or ".,"
        if all(map(_NUMBER[point].fullmatch, texts))
    }
    if len(readings) == 2 and len(differ := np.flatnonzero(readings["."] != readings[","])):
        example = texts[differ[0]]
        # Outside files with semicolons, a point groups no thousands.
        if "," in example or options.sep == ";":
            raise ValueError(
                f"In column {name!r}, {example!r} may be {readings['.'][differ[0]]:g} or "
                f"{readings[','][differ[0]]:g}. Pass decimal='.' or decimal=',' to name the decimal mark."
            )
    return next(iter(readings.values()), None)


def _warn_if_nearly_numbers(name: str, texts: list[str], present: Any, which: Any, index: pd.Index) -> None:
    numeric = np.array([bool(_NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text)) for text in texts])
    coded = np.array([text.isdecimal() for text in texts])
    odd = np.flatnonzero((present & ~numeric & ~coded)[which])
    if numeric[present].all():
        warn(f"Column {name!r} is read as text, because its numbers do not all fit one `decimal` mark.")
    elif 0 < len(odd) <= numeric[which].sum():
        words = [texts[i] for i in pd.unique(which[odd])]
        warn(
            f"Column {name!r} is mostly numbers but is read as text, because of {listing(words)} in "
            f"{name_rows(index, odd)}. Correct them, or list them in `na_values`."
        )
