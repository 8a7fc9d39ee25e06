"""Pull histories, frequencies and covariates out of a table of text."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from ._columns import FREQ_NAMES, HISTORY_NAMES, family, find_named, find_occasions, locate, simplify
from ._encoding import decode_histories
from ._messages import as_list, name_rows, show, warn
from ._symbols import MISSING_WORDS, encode_matrix, symbol
from ._table import Table
from ._values import ValueOptions, convert, convert_columns

EMPTY = {"not seen": "0", "not sampled": "."}

_ADVICE = "Name the occasions with `occasion_columns`, or the column of histories with `ch`."
_COUNT_NAMES = ("count", "counts", "n", "number", "animals")
_HISTORY = re.compile(r"'?(?=.*0)[\dA-Za-z.]{2,}|[\d.]+")
_CAPITALS = re.compile(r"[\dA-Z.]+")
_FLOAT = re.compile(r"[1-9]\d*\.0")
_SPACED = re.compile(r"\S( +\S)+")


@dataclass
class Layout:
    """The user's word on which columns hold what."""

    ch: str | None
    freq: str | None
    occasion_columns: Any
    empty: str | None
    header_known: bool

    def judge(self, row: list[str], below: list[list[str]]) -> bool | None:
        """True if the row is a header, False if it is data, None if it is neither."""
        given = self.occasion_columns
        given = [given.start, given.stop] if isinstance(given, slice) else as_list(given)
        named = [name for name in (self.ch, *given) if isinstance(name, str)]
        simple = set(map(simplify, row))
        if named and all(simplify(name) in simple for name in named):
            return True
        if not named and not simple.isdisjoint(HISTORY_NAMES):
            return True

        families = defaultdict(list)
        for position, cell in enumerate(row):
            if "#" in (key := family(cell)) or key == "@":
                families[key].append(position)
        seen = {cell for cells in below if cells != row for cell in cells}
        for positions in families.values():
            if len(positions) > 1 and self._heads_occasions(row, positions, seen):
                return True
        filled = [cell for cell in row if cell]
        if len(filled) > 1 and 2 * sum(len(symbol(cell) or "??") == 1 for cell in filled) > len(filled):
            return False
        if len(filled) == 1 and all(sum(map(bool, cells)) == 1 for cells in below):
            return False if _HISTORY.fullmatch(filled[0]) or _CAPITALS.fullmatch(filled[0]) else None
        lengths = [len(cells[0]) for cells in below[:5]]
        like_next = 2 * lengths.count(len(row[0])) >= len(lengths)
        return False if _HISTORY.fullmatch(row[0]) and like_next else None

    def _heads_occasions(self, row: list[str], positions: list[int], seen: set[str]) -> bool:
        cells = [symbol(row[i]) or row[i] for i in positions]
        numbers = [int(cell) for cell in cells if cell.isdecimal()]
        counts = len(numbers) == len(cells) and all(b == a + 1 or b == 1 < a for a, b in pairwise(numbers))
        if all(row[i] in seen for i in positions):
            if counts and len(positions) == len(row) and not self.header_known:
                raise ValueError(
                    f"The row {show(','.join(row))} may be a header or an animal. If it is the header, set "
                    "`skiprows` to the number of lines above it (0 for none); if there is none, give `names`."
                )
            return counts and self.header_known
        if counts or any(cell[0] == "0" and cell.isdecimal() and len(cell) != 2 for cell in cells):
            return counts
        return any(len(cell) > 1 or cell.isalpha() for cell in cells) and not seen.intersection(cells)


def parse_table(table: Table, layout: Layout, values: ValueOptions) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A frame with `ch`, `freq` and covariates, indexed by line; and the headers of the occasions."""
    names = table.names
    values.check_columns(names)
    ch, freq, occasions = _assign_columns(table, layout)
    n_occasions = len(occasions) or _length(table.sample[0][ch or 0])
    join = partial(_join, occasions=occasions, empty=layout.empty) if occasions else None
    index, columns = table.read(sorted(set(range(len(names))) - set(occasions)), n_occasions, join)

    histories = columns.pop(-1, [])
    if ch is not None:
        histories = _clean_histories(columns.pop(ch), index)
    elif any("," in text for text in histories):
        histories = [text if "," in text else ",".join(text) for text in histories]
    data: dict[str, Any] = {"ch": np.array(histories, dtype=object), "freq": 1}
    if freq is not None:
        counts = ValueOptions(decimal=values.decimal, sep=values.sep)
        data["freq"] = convert("freq", columns.pop(freq), index, counts, quiet=True)
    if table.typed is None:
        covariates = convert_columns(names, columns, index, values)
    else:
        typed = table.typed
        covariates = {names[i]: mask_missing(typed.iloc[:, i], values.missing(names[i])) for i in columns}
    for name, column in covariates.items():
        if simplify(name) in ("ch", *FREQ_NAMES):
            raise ValueError(f"Column {name!r} would be taken for the histories or their counts: rename it.")
        if freq is None and simplify(name) in _COUNT_NAMES and column.dtype.kind == "i":
            warn(f"Column {name!r} is kept as a covariate. If it counts animals, pass freq={name!r}.")
    labels = tuple(names[i] for i in occasions)
    return pd.DataFrame(data | covariates, index=index), labels if all(labels) else ()


def mask_missing(column: pd.Series, words: set[str]) -> Any:
    """The values of a typed column, with those among `words` made missing."""
    if words:
        text = column.astype(object).map(lambda value: str(value).strip().casefold().removesuffix(".0"))
        column = column.mask(text.isin(words))
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_unused_categories()
    return column.array


def _assign_columns(table: Table, layout: Layout) -> tuple[int | None, int | None, list[int]]:
    names = table.names
    if layout.ch is not None and layout.occasion_columns is not None:
        raise ValueError("Give `ch` or `occasion_columns`, not both.")
    freq = find_named(names, FREQ_NAMES) if layout.freq is None else locate(names, layout.freq, "freq")
    if layout.occasion_columns is not None:
        return None, freq, _given_occasions(names, layout.occasion_columns, freq)
    ch = find_named(names, HISTORY_NAMES) if layout.ch is None else locate(names, layout.ch, "ch")
    if ch is not None:
        if table.typed is not None and table.typed.dtypes.iloc[ch].kind in "iuf":
            raise ValueError("`ch` is numeric in the R file, so leading zeros were lost: save it as text.")
        return ch, freq, []
    if len(names) == 1:
        return 0, None, []
    if any(names):
        sample = pd.DataFrame(table.sample, columns=names, dtype=object)
        return None, freq, find_occasions(sample, [] if freq is None else [freq], _ADVICE)

    columns = [[cell.strip() for cell in cells] for cells in zip(*table.sample, strict=True)]
    used = [i for i, cells in enumerate(columns) if any(cells)]
    if len(used) == 1:
        return used[0], None, []
    for position in used:
        cells = [symbol(cell) or "0" for cell in columns[position]]
        if max(map(len, cells)) > 1 or (len(cells) >= 10 and {"0", "."}.isdisjoint(cells)):
            raise ValueError(
                f"The file has no header, and column {position + 1} may not be an occasion. Name every "
                "column with `names`, as in names=['ch', 'freq'] or names=['id', 'y1', 'y2', 'y3']."
            )
    warn(f"The file has no header, so all {used[-1] + 1} columns are read as occasions. If not, give `names`.")
    return None, None, list(range(used[-1] + 1))


def _given_occasions(names: list[str], given: Any, freq: int | None) -> list[int]:
    if isinstance(given, slice):
        ends = [
            locate(names, end, "occasion_columns") if isinstance(end, str) else end for end in (given.start, given.stop)
        ]
        stop = ends[1] + 1 if isinstance(given.stop, str) else ends[1]
        positions = list(range(len(names))[ends[0] : stop : given.step])
    else:
        positions = [locate(names, name, "occasion_columns") for name in as_list(given)]
    if len(positions) < 2 or len(set(positions)) < len(positions) or freq in positions:
        raise ValueError(
            f"`occasion_columns` must name at least two occasions, each once and without the frequencies, "
            f"but it is {show(given)}."
        )
    return positions


def _length(history: str) -> int:
    return history.count(",") + 1 if "," in history else len(history.replace(" ", ""))


def _clean_histories(cells: list[str], index: pd.Index) -> list[str]:
    histories = list(map(str.strip, cells))
    for position, text in enumerate(histories):
        if text in ("", "NA", "#N/A"):
            raise ValueError(f"The history is missing in {name_rows(index, [position])}: fill it in or drop it.")
        if text[0] in "'=":  # how people stop a spreadsheet from dropping zeros
            histories[position] = text.lstrip("=").strip("'\"")
    if len(histories) > 1 and all(map(_FLOAT.fullmatch, histories)):
        warn(
            f"Every history ends in '.0', as {histories[0]!r} does. That is read as two more occasions; if "
            "the histories were saved as numbers, leading zeros were lost and the file needs exporting again."
        )
    if all(map(_SPACED.fullmatch, histories)):
        return [text.replace(" ", "") for text in histories]
    return histories


def _join(rows: Sequence[list[str]], lines: Sequence[int], occasions: list[int], empty: Any) -> list[str]:
    """The histories of a block of rows with a column per occasion."""
    start, stop = occasions[0], occasions[-1] + 1
    contiguous = occasions == list(range(start, stop))
    cells = list(map(itemgetter(slice(start, stop)) if contiguous else itemgetter(*occasions), rows))
    joined = list(map("".join, cells))
    text = "".join(joined)
    if len(text) == len(rows) * len(occasions) and text.replace(".", "0").isalnum() and all(map(all, cells)):
        return joined

    matrix = np.array(cells, dtype=object)

    def clean(cell: str) -> str | None:
        if cell.strip().casefold() not in MISSING_WORDS:
            return symbol(cell)
        if empty is None:
            row, occasion = np.argwhere(matrix == cell)[0]
            raise ValueError(
                f"Occasion {occasion + 1} is {show(cell.strip()) if cell.strip() else 'empty'} in line "
                f"{lines[row]}, which may mean that the animal was not seen or that nobody looked. "
                "Pass empty='not seen' or empty='not sampled'."
            )
        return EMPTY[empty]

    return decode_histories(*encode_matrix(matrix, pd.Index(lines, name="line"), clean)).tolist()
