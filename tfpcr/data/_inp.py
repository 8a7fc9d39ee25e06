"""Read and write the input files of Program MARK."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ._encoding import check_freq
from ._limits import check_size, check_table
from ._messages import as_list, listing, name_rows, show, warn

# The format has no place for names or text, so they are kept in comments, which MARK ignores.
_HEADER, _ROW = "tfpcr columns:", "tfpcr row:"
_MOST_GROUPS = 50
_OPENING = re.compile(r"/[*/]")
_SETTLE = (
    "Give `groups` (a label for each frequency column) or `covariates` (a name for each other column), "
    "as in groups=['male', 'female'] or covariates=['weight']."
)


def read_inp(lines: Iterable[str], groups: Any, covariates: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A frame of `ch`, `freq`, groups and covariates, indexed by line; and the attrs stored with it."""
    comments: list[str] = []
    histories, index, numbers = _parse(_statements(lines, comments))
    header, notes = _read_comments(comments, len(histories))
    as_written = groups is None and covariates is None
    if as_written and header:
        groups, covariates = header["groups"] or None, header["covariates"]
    levels = _group_table(groups)
    names = None if covariates is None else as_list(covariates)

    width = numbers.shape[1]
    n_groups = len(levels) if levels is not None else width - len(names) if names is not None else None
    if n_groups is None:
        n_groups = _count_groups(numbers, histories)
    if not 1 <= n_groups <= width or (names is not None and n_groups + len(names) != width):
        raise ValueError(
            f"Each history is followed by {width} numbers, but `groups` and `covariates` describe "
            f"{1 if levels is None else len(levels)} frequencies and {len(names or ())} covariates."
        )
    if levels is None:
        levels = pd.DataFrame({"group": [str(g + 1) for g in range(n_groups)]} if n_groups > 1 else {})
    if names is None:
        names = [f"cov{i + 1}" for i in range(width - n_groups)]
    taken = Counter(["ch", "freq", *levels.columns, *names])
    if repeated := [name for name, count in taken.items() if count > 1]:
        raise ValueError(f"`groups` and `covariates` would give two columns called {listing(repeated)}.")

    counts = np.column_stack([check_freq(numbers[:, g], index) for g in range(n_groups)])
    rows, group = np.nonzero(counts if n_groups > 1 else np.ones_like(counts))
    data = {"ch": np.array(histories, dtype=object)[rows], "freq": counts[rows, group]}
    data |= {name: column.array[group] for name, column in levels.items()}
    for name, column in zip(names, numbers[rows, n_groups:].T, strict=True):
        data[name] = column.astype(np.int64) if _whole(column) else column
    data |= {name: column.array[rows] for name, column in notes.items() if name not in data}
    frame = pd.DataFrame(data, index=index[rows])
    if as_written and header and set(header["order"]) == set(frame.columns):
        frame = frame[header["order"]]
    return frame, header.get("attrs", {})


def inp_lines(frame: pd.DataFrame, labels: tuple[str, ...], groups: Any) -> Iterator[str]:
    """The lines of an .inp file for a checked frame of `ch`, `freq` and covariates."""
    if bad := [label for label in labels if not (len(label) == 1 and label.isascii() and label.isalnum())]:
        raise ValueError(f"MARK's states are single letters or digits, unlike {listing(bad)}: write a CSV file.")
    others = list(frame.columns[2:])
    numeric = [name for name in others if frame[name].dtype.kind in "iuf"]
    if groups is None:
        groups = []
        for name in others:
            few = name not in numeric and frame[name].nunique() <= max(2, len(frame) // 2)
            if few and len(frame[[*groups, name]].drop_duplicates()) <= _MOST_GROUPS:
                groups.append(name)
    groups = as_list(groups)
    if unknown := [name for name in groups if name not in others]:
        raise ValueError(f"`groups` names {listing(unknown)}, but the covariates are {listing(others, 20)}.")
    numeric = [name for name in numeric if name not in groups]
    text = [name for name in others if name not in (*groups, *numeric)]
    for name in numeric:
        if len(gaps := np.flatnonzero(~np.isfinite(frame[name].to_numpy(float, na_value=np.nan)))):
            raise ValueError(
                f"MARK needs a value of {name!r} for every animal, but {name_rows(frame.index, gaps)} has "
                "none. Fill it in, drop the column or write a CSV file."
            )

    group, levels = np.zeros(len(frame), int), {}
    if groups:
        group = frame.groupby(groups, dropna=False, observed=True).ngroup().to_numpy()
        group, first = np.unique(group, return_inverse=True)[1], np.unique(group, return_index=True)[1]
        levels = {name: _plain(frame[name].iloc[first]) for name in groups}
    n_groups = int(group.max()) + 1
    check_table("The group columns", len(frame) * n_groups)
    header = {
        "groups": levels,
        "covariates": numeric,
        "text": text,
        "order": list(frame),
        "attrs": frame.attrs,
    }
    yield _comment(_HEADER, header) + "\n"
    columns = [frame[name].tolist() for name in numeric]
    notes = [_plain(frame[name]) for name in text]
    for row, (ch, freq, g) in enumerate(zip(frame["ch"], frame["freq"], group.tolist(), strict=True)):
        note = _comment(_ROW, [column[row] for column in notes]) + " " if text else ""
        values = "".join(f" {column[row]!r}" for column in columns)
        yield f"{note}{ch}{' 0' * g} {freq}{' 0' * (n_groups - g - 1)}{values};\n"


def _plain(column: pd.Series) -> list[Any]:
    return column.astype(object).where(column.notna(), None).tolist()


def _comment(tag: str, content: Any) -> str:
    text = json.dumps(content, default=str).replace("/", "\\u002f").replace(";", "\\u003b")
    return f"/* {tag} {text} */"


def _read_comments(comments: list[str], n_records: int) -> tuple[dict[str, Any], pd.DataFrame]:
    headers = [text for text in comments if text.startswith(_HEADER)]
    if not headers:
        return {}, pd.DataFrame()
    try:
        (only,) = set(headers)
        header = json.loads(only.removeprefix(_HEADER))
        header = {key: header[key] for key in ("groups", "covariates", "text", "order", "attrs")}
        rows = [json.loads(text.removeprefix(_ROW)) for text in comments if text.startswith(_ROW)]
        if header["text"] and len(rows) != n_records:
            raise ValueError(f"{len(rows)} row comments for {n_records} histories")
        return header, pd.DataFrame(rows, columns=header["text"])
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"The file's 'tfpcr' comments no longer describe it ({error}). Delete the {_HEADER!r} comment. " + _SETTLE
        ) from None


def _statements(lines: Iterable[str], comments: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The words before each semicolon, with the line they start on. Collects this library's comments."""
    words: list[str] = []
    start = opened = 0
    for number, line in enumerate(lines, 1):
        if opened or "/" in line:
            code = []
            while line:
                if opened:
                    comment, closed, line = line.partition("*/")
                    opened = 0 if closed else opened
                    if comment.lstrip().startswith((_HEADER, _ROW)):
                        comments.append(comment.strip())
                elif found := _OPENING.search(line):
                    code.append(line[: found.start()])
                    line, opened = (line[found.end() :], number) if found[0] == "/*" else ("", 0)
                else:
                    code.append(line)
                    break
            line = " ".join(code)
        for position, piece in enumerate(line.split(";")):
            if position and words:
                yield start, words
                words = []
            if not words:
                start = number
            words += piece.split()
    if opened:
        raise ValueError(f"The comment that opens on line {opened} is never closed with '*/'.")
    if words:
        raise ValueError(f"Line {start} does not end with a semicolon: {show(' '.join(words[:9]))}.")


def _parse(statements: Iterator[tuple[int, list[str]]]) -> tuple[list[str], pd.Index, np.ndarray]:
    histories: list[str] = []
    lines, sizes = [], []
    numbers: list[float] = []
    for line, (history, *words) in statements:
        try:
            numbers += map(float, words)
        except ValueError:
            raise ValueError(
                f"Line {line} is not a history followed by numbers: {show(' '.join([history, *words]))}. "
                "Put notes between /* and */, write decimals with a point, and end each history with ';'."
            ) from None
        histories.append(history)
        lines.append(line)
        sizes.append(len(words))
        if len(lines) % 10_000 == 0:
            check_size(len(lines), len(histories[0]))
    if not histories:
        raise ValueError("There are no animals: the file holds no history.")
    index = pd.Index(lines, name="line")
    width = min(Counter(sizes).most_common(), key=lambda item: (-item[1], item[0]))[0]
    if width == 0:
        raise ValueError(f"The history on line {lines[sizes.index(0)]} has no frequency before its semicolon.")
    if len(odd := np.flatnonzero(np.array(sizes) != width)):
        raise ValueError(
            f"Most histories are followed by {width} numbers, but not in {name_rows(index, odd)} (the first "
            f"has {sizes[odd[0]]}). Is a number or a semicolon missing?"
        )
    return histories, index, np.array(numbers).reshape(-1, width)


def _group_table(groups: Any) -> pd.DataFrame | None:
    if groups is None:
        return None
    if isinstance(groups, pd.DataFrame | Mapping):
        return pd.DataFrame(groups)
    if isinstance(groups, int):
        return pd.DataFrame({"group": [str(g + 1) for g in range(groups)]} if groups > 1 else {}, range(groups))
    return pd.DataFrame({"group": as_list(groups)})


def _whole(values: np.ndarray) -> bool:
    return bool(np.all((np.abs(values) < 2**53) & (values == np.round(values))))


def _count_groups(numbers: np.ndarray, histories: list[str]) -> int:
    """How many leading columns are frequencies, where the numbers leave only one reading."""
    width = numbers.shape[1]
    n_whole = next((i for i in range(width) if not _whole(numbers[:, i])), width)
    if n_whole <= 1:
        return 1
    used = numbers[:, :n_whole] != 0
    if used.sum(axis=1).max() <= 1:
        return n_whole
    # A table of counts lists each history once, and some history occurs only in its last group.
    if len(set(histories)) == len(histories) and (used[:, -1] & ~used[:, :-1].any(axis=1)).any():
        warn(f"Read the first {n_whole} numbers of each row as the counts of {n_whole} groups. {_SETTLE}")
        return n_whole
    raise ValueError(
        f"The first {n_whole} numbers after each history are whole, so they may be the frequencies of "
        f"{n_whole} groups, or of fewer groups followed by covariates. {_SETTLE}"
    )
