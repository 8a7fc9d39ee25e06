"""Read histories from a file of any supported format."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._encoding import Encoded, encode_histories
from ._frames import LABELS, PERIODS, make_attrs, to_frame
from ._inp import read_inp
from ._layout import EMPTY, Layout, mask_missing, parse_table
from ._messages import check_choice, listing, name_rows, warn
from ._source import Source, open_source
from ._symbols import blocks, sort_labels
from ._table import TableOptions, open_table
from ._values import ValueOptions, merge_spellings, spellings


def read_histories(
    source: Source,
    *,
    format: str | None = None,
    ch: str | None = None,
    freq: str | None = None,
    occasion_columns: Sequence[str | int] | slice | None = None,
    empty: str | None = None,
    na_values: Any = None,
    case_sensitive: bool | None = None,
    groups: Sequence[str] | Mapping[str, Sequence[Any]] | pd.DataFrame | int | None = None,
    covariates: Sequence[str] | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    skiprows: int | None = None,
    names: Sequence[str] | None = None,
    table: str | None = None,
) -> pd.DataFrame:
    """Read capture histories from delimited text, Excel, MARK or R files.

    Tables may have a ``ch`` column or a column per occasion. Most files need no arguments; where one can be
    read in two ways, the error names the argument that settles it.

    Parameters
    ----------
    source : path or open file
        A file that is passed open is left open.
    format : {"csv", "xlsx", "inp", "rda", "rds"}, optional
        By default, from the file's name and content. ``"csv"`` is any delimited text. R files need the
        ``r`` extra.
    ch, freq : str, optional
        The columns of histories and of counts, if they have other names.
    occasion_columns : sequence of str or int, or slice, optional
        The occasions, in order: headers, positions from 0, or a slice of either. A slice of headers
        includes its end. By default, the one series of like headers (``y1, y2, ...``, numbers or dates)
        whose cells look like captures.
    empty : {"not seen", "not sampled"}, optional
        What an empty or ``NA`` cell in an occasion column means. By default it is an error.
    na_values : str, sequence or mapping, optional
        More words for a missing covariate, such as ``"Unknown"``, in any letter case; or these by column.
    case_sensitive : bool, optional
        Whether words that differ only in case are different. By default the levels of a covariate are
        merged and states are kept apart, both with a warning.
    groups : sequence, mapping, DataFrame or int, optional
        For .inp: a label for each frequency column (they become the column ``group``), such labels by
        column name, as in ``{"sex": ["male", "female"]}``, or just their number.
    covariates : sequence of str, optional
        For .inp: names for the numbers after the frequencies. By default ``cov1``, ``cov2``, ...
    encoding : str, optional
        By default UTF-8, UTF-16 or UTF-32, and otherwise Windows-1252 with a warning.
    sep : str, optional
        The character between cells; ``" "`` is any white space.
    decimal : {".", ","}, optional
        The decimal mark; the other one groups thousands.
    skiprows : int, optional
        The number of lines above the table. By default titles are recognised and skipped.
    names : sequence of str, optional
        Column names for a table without a header.
    table : str, optional
        The sheet of a workbook, or the data frame in an R file.

    Returns
    -------
    DataFrame of shape (n, 2 + n_covariates)
        ``ch`` (text), ``freq`` (integers, negative for animals removed at their last capture) and the
        covariates. The headers of occasion columns are in ``attrs["occasion_labels"]``.

    Raises
    ------
    ValueError
        If the file is invalid, ambiguous or too large. Rows are named by their line in the file.

    Warns
    -----
    DataWarning
        When rows are dropped, or something is read in a way that deserves a look.

    See Also
    --------
    build_histories : From field records with a row per capture.
    infer_occasions, infer_intervals : From dated headers to the estimators' arguments.
    expand_histories : Cross-validation splits rows, so expand those whose ``freq`` exceeds 1 first.
    """
    check_choice("empty", empty, (None, *EMPTY))
    values = ValueOptions(na_values, decimal, case_sensitive)
    layout = Layout(ch, freq, occasion_columns, empty, header_known=skiprows is not None)
    options = TableOptions(sep, skiprows, names, table, key=ch or "ch")
    with open_source(source, encoding) as file:
        format = file.format(format)
        if format == "inp":
            given = (ch, freq, occasion_columns, empty, sep, decimal, skiprows, names, table)
            if any(value is not None for value in given):
                raise ValueError("An .inp file has a fixed layout: describe it with `groups` and `covariates`.")
            frame, stored = read_inp(file.lines(), groups, covariates)
            values.check_columns(list(frame.columns))
            for name in frame.columns[2:]:
                frame[name] = mask_missing(frame[name], values.missing(name))
            attrs = make_attrs(stored.get(LABELS), stored.get(PERIODS))
        else:
            if groups is not None or covariates is not None:
                raise ValueError(f"`groups` and `covariates` describe .inp files, but this is read as {format}.")
            found = open_table(file, format, options, layout.judge)
            values.sep = found.sep
            frame, labels = parse_table(found, layout, values)
            attrs = make_attrs(labels)

    data = encode_histories(frame)
    _check_states(data)
    merged = _merge_states(data, case_sensitive)
    histories = frame["ch"].to_numpy(dtype=object)[data.rows]
    as_read = merged is data and "," not in histories[0]
    result = to_frame(merged, attrs, histories if as_read else None)
    result.index = pd.RangeIndex(len(result))
    return result


def _merge_states(data: Encoded, case_sensitive: bool | None) -> Encoded:
    alike = [] if case_sensitive else spellings(data.labels)
    if alike and case_sensitive is None:
        warn(
            f"The states {listing(alike[0])} are kept apart. Pass case_sensitive=False if they are one "
            "state, or case_sensitive=True if they are not."
        )
    if not alike or case_sensitive is None:
        return data
    spelt = merge_spellings("ch", np.array(data.labels, dtype=object), _rows_with(data), False)
    labels = sort_labels(set(spelt))
    lookup = np.array([0, *(labels.index(label) + 1 for label in spelt), -1], data.codes.dtype)
    return dataclasses.replace(data, codes=lookup[data.codes], labels=labels)


def _rows_with(data: Encoded) -> np.ndarray:
    """For each state, the number of rows in which it occurs."""
    counts = np.zeros(len(data.labels) + 2, np.int64)
    for rows in blocks(len(data.codes), max(data.codes.shape[1], len(counts))):
        codes = data.codes[rows]
        occurs = np.zeros((len(codes), len(counts)), bool)
        np.put_along_axis(occurs, codes, True, axis=1)
        counts += occurs.sum(axis=0)
    return counts[1:-1]


def _check_states(data: Encoded) -> None:
    """Catch what is not an animal but passes for one, and states that are really mistakes."""
    labels, index = data.labels, data.covariates.index
    numeric = np.array([label.isdecimal() for label in labels])
    if set(map(str.upper, labels)) in ({"N", "Y"}, {"F", "T"}) and data.codes.all():
        raise ValueError(f"The histories hold {listing(labels)} but no 0. If these mean no and yes, write 0 and 1.")
    marks = [code for code, label in enumerate(labels, 1) if label[0] in "-_=([" and not label[-1].isalnum()]
    if marks and len(ruled := np.flatnonzero(np.isin(data.codes, marks).all(axis=1))):
        raise ValueError(f"There are only dashes or units, not captures, in {name_rows(index, ruled)}: delete it.")
    if len(labels) == 1 or len(index) < 4:
        return
    if numeric.all():
        if labels[0] == "1" and data.codes[:-1].max() == 1:
            last = np.array([0, *map(float, labels), 0])[data.codes[-1]]
            if np.array_equal(last, (data.codes[:-1] > 0).sum(axis=0)):
                raise ValueError(f"The last row, {name_rows(index, [-1])}, holds column totals: delete it.")
        return
    odd = ~numeric if numeric.any() else np.array([not label.replace(" ", "").isalnum() for label in labels])
    if odd.any() and len(rare := np.flatnonzero(odd & (_rows_with(data) == 1))):
        row = np.flatnonzero((data.codes == rare[0] + 1).any(axis=1))
        warn(
            f"The state {labels[rare[0]]!r} occurs only in {name_rows(index, row)} and is unlike the others: "
            "is it a typing mistake, or is that row not an animal?"
        )
