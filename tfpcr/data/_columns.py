"""Tell a table's histories, occasions and frequencies from its identifiers and covariates."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ._messages import listing, show

HISTORY_NAMES = ("ch", "history", "capturehistory", "encounterhistory", "caphist", "eh")
FREQ_NAMES = ("freq", "frequency")

# Numbered columns with these stems are covariates that vary by occasion, whatever they hold.
_COVARIATE_STEMS = frozenset(
    {"age", "condition", "cov", "covariate", "effort", "group", "id", "length", "mass", "ring"}
    | {"sex", "size", "svl", "tag", "temp", "weight", "wing", "wt"}
)
_CALENDAR_WORDS = re.compile(
    r"(?<![a-z])(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?|spring|summer|autumn|fall|winter"
    r"|(mon|tues|wednes|thurs|fri|satur|sun)day|first|second|third|(four|fif|six|seven|eigh|nin|ten)th)"
    r"(?![a-z])"
)
_ZERO = re.compile(r"0+([.,]0*)?|false|no|\.|")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d*[1-9]\d*")
_SAMPLE = 200


def simplify(name: Any) -> str:
    """A header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def find_named(columns: Sequence[Any], names: Sequence[str]) -> int | None:
    """Position of the column with the first of `names` that occurs, however it is capitalised."""
    simple = [simplify(column) for column in columns]
    for name in names:
        found = [i for i, column in enumerate(simple) if column == name]
        if len(found) > 1:
            raise ValueError(f"Several columns are called {name!r}: rename or remove all but one.")
        if found:
            return found[0]
    return None


def family(name: Any) -> str:
    """What the headers of one series share: "y#" for y1, y2, ...; "#" for numbers, dates and months."""
    text = str(name).strip().casefold()
    if re.fullmatch(r"[a-z]", text):
        return "@"
    text = _CALENDAR_WORDS.sub("0", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    return re.sub(r"\d+", "#", re.sub(r"[\W_]+", "", text))


def find_occasions(table: pd.DataFrame, skip: Sequence[int], advice: str) -> list[int]:
    """Positions of the occasion columns: the one series of like headers whose cells look like captures."""
    names = list(table.columns)
    families: dict[str, list[int]] = defaultdict(list)
    for position, name in enumerate(names):
        if position not in skip:
            families[family(name)].append(position)
    series = [
        positions
        for key, positions in families.items()
        if len(positions) > 1 and _is_series(key, [names[i] for i in positions])
    ]
    if len(series) == 1 and len(series[0]) + len(skip) == len(names):
        return series[0]

    cells = [_cells(table, positions) for positions in series]
    candidates = [s for s, values in zip(series, cells, strict=True) if _look_like_captures(values)] or [
        s for s, values in zip(series, cells, strict=True) if all(len(value) == 1 for value in values)
    ]
    if not candidates:
        raise ValueError(
            f"Found neither a `ch` column nor two or more occasion columns (headed like 1, 2, 3 or y1, y2, "
            f"y3, or by dates) among {listing(names, 12)}. {advice}"
        )
    if len(candidates) > 1:
        spans = " or ".join(f"{show(names[s[0]])} to {show(names[s[-1]])}" for s in candidates)
        raise ValueError(f"The occasions could be the columns {spans}. {advice}")

    chosen = candidates[0]
    accounted = {position for positions in families.values() if len(positions) > 1 for position in positions}
    for position in range(chosen[0], chosen[-1]):
        stray = position not in accounted and position not in skip
        if stray and simplify(names[position]) not in _COVARIATE_STEMS:
            raise ValueError(
                f"Column {show(names[position])} lies among the occasions but is not named like them, so it "
                f"may be an occasion or a covariate. {advice}"
            )
    return chosen


def _is_series(key: str, names: list[Any]) -> bool:
    if key == "@":
        letters = [ord(str(name).strip().casefold()) for name in names]
        return letters == list(range(ord("a"), ord("a") + len(letters)))
    return "#" in key and key.replace("#", "") not in _COVARIATE_STEMS


def _cells(table: pd.DataFrame, positions: list[int]) -> list[str]:
    step = max(1, len(table) // _SAMPLE)
    values = table.iloc[::step, positions].to_numpy(dtype=object).ravel()
    return [str(value).strip().casefold() for value in values]


def _look_like_captures(values: list[str]) -> bool:
    distinct = set(values)
    fractions = {value for value in distinct if _FRACTION.fullmatch(value)}
    # A stray fraction is a mistake to report later; many are measurements.
    if len(fractions) > 2:
        return False
    return any(_ZERO.fullmatch(value) for value in distinct)
