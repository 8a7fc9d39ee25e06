"""The contingency-table tests of the Cormack-Jolly-Seber model."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._encoding import Encoded, encode_histories, take_rows
from ._limits import check_table
from ._messages import as_list, listing, name_rows, warn
from ._statistics import captures

_TESTS = ("3.SR", "3.SM", "2.CT", "2.CL")
_LEAST_EXPECTED = 2


def cjs_tests(X: Any, *, groups: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Test the fit of the time-dependent Cormack-Jolly-Seber model.

    Each test is a sum of tests of independence, one for each occasion i:

    - **3.SR** (transience): of the animals released at i, new or already marked, against seen again or not.
    - **3.SM**: of those seen again, new or already marked, against when next seen.
    - **2.CT** (trap response): of the animals known to be alive at i and i + 1, missed or caught at i,
      against next seen at i + 1 or later.
    - **2.CL**: of those also missed at i + 1, missed or caught at i, against when next seen.

    The latest occasions of a table are pooled while an expected count is below 2. A 2 x 2 table that still
    has one gets Fisher's exact test, with the p-value converted to a chi-squared; others get Pearson's.

    Parameters
    ----------
    X : DataFrame, sequence of str, or array-like of shape (n, K)
        Histories in any form that `encode_histories` takes. States are ignored, removed animals are not
        released, and occasions on which no animal was caught are skipped.
    groups : str or sequence of str, optional
        Columns of X whose levels are tested separately.

    Returns
    -------
    DataFrame
        The `groups` columns, then:

        - ``test``: one of the four, or ``"overall"`` for their sum. With groups, a last ``"overall"`` row
          with missing levels sums over the groups.
        - ``component``: the occasion i, counted from 1, as text; or ``"total"``.
        - ``statistic``, ``df``, ``p_value``: the chi-squared test. With ``df`` 0, ``p_value`` is missing.
        - ``z``: for 3.SR and 2.CT, a one-sided standard normal statistic. It is positive for transience,
          and for trap-shyness; negative for trap-happiness.
        - ``method``: ``"chi-squared"``, ``"Fisher"``, ``"none"`` (an empty margin) or ``"sum"``.

        The overall ``statistic / df`` estimates the overdispersion c-hat.
    """
    from scipy import stats

    data = encode_histories(X, ignore_states=True)
    names, covariates = as_list(groups), data.covariates
    if unknown := [name for name in names if name not in covariates.columns]:
        raise ValueError(
            f"`groups` names {listing(unknown)}, but X has {listing(covariates.columns) or 'no covariates'}."
        )
    if len(gaps := np.flatnonzero(covariates[names].isna().any(axis=1))):
        raise ValueError(f"The group is missing in {name_rows(covariates.index, gaps)}: fill it in or drop it.")
    if (data.codes[:, data.codes.max(axis=0) > 0] < 0).any():
        warn("The tests count '.' as not seen where other animals were looked for, which can bias them.")

    rows: list[dict[str, Any]] = []
    members = covariates.groupby(names, observed=True).indices if names else {(): slice(None)}
    for key, chosen in members.items():
        levels = dict(zip(names, key if isinstance(key, tuple) else (key,), strict=True))
        parts: dict[str, list[dict[str, Any]]] = {test: [] for test in _TESTS}
        for test, time, table in _tables(take_rows(data, chosen)):
            result = _independence(table, signed=test in ("3.SR", "2.CT"))
            parts[test].append(levels | {"test": test, "component": str(time)} | result)
        totals = {test: levels | _total(test, parts[test]) for test in _TESTS}
        rows += [row for test in _TESTS for row in (*parts[test], totals[test])]
        rows.append(levels | _total("overall", list(totals.values())))
    if names:
        rows.append(_total("overall", [row for row in rows if row["test"] == "overall"]))
    frame = pd.DataFrame(rows)
    frame.insert(len(names) + 4, "p_value", stats.chi2.sf(frame["statistic"], frame["df"]))
    return frame


def _tables(data: Encoded) -> Iterator[tuple[str, int, np.ndarray]]:
    """Each test's table on each occasion, with the occasion's number."""
    times = np.flatnonzero(data.codes[data.freq > 0].max(axis=0, initial=0) > 0)
    n_times = len(times)
    check_table("The tables of recaptures", 2 * n_times**2)
    rank = np.searchsorted(times, np.arange(data.codes.shape[1]))
    # Releases by [already marked, occasion, next capture]; the last column is "never".
    m = np.zeros((2, n_times, n_times + 1), np.int64)
    for c in captures(data):
        following = np.where(c.last, n_times, rank[np.roll(c.time, -1)])
        kept = ~c.lost & (c.freq > 0)
        np.add.at(m, (1 - c.first[kept], rank[c.time[kept]], following[kept]), c.freq[kept])

    released = m.sum(axis=0)[:, :-1]
    earlier = np.cumsum(released, axis=0) - released
    for i in range(1, n_times - 1):
        again = m[:, i, i + 1 : -1]
        yield "3.SR", times[i] + 1, np.column_stack([m[:, i, -1], again.sum(axis=1)])
        if i < n_times - 2:
            yield "3.SM", times[i] + 1, again
            alive = np.stack([earlier[i, i + 1 :], released[i, i + 1 :]])
            yield "2.CT", times[i] + 1, np.column_stack([alive[:, 0], alive[:, 1:].sum(axis=1)])
            if i < n_times - 3:
                yield "2.CL", times[i] + 1, alive[:, 1:]


def _expected(table: np.ndarray) -> np.ndarray:
    return np.outer(table.sum(axis=1) / table.sum(), table.sum(axis=0))


def _independence(table: np.ndarray, *, signed: bool) -> dict[str, Any]:
    from scipy import stats

    table = table[:, table.any(axis=0)]
    if table.shape[1] < 2 or not table.any(axis=1).all():
        return {"statistic": 0.0, "df": 0, "z": np.nan, "method": "none"}
    while table.shape[1] > 2 and _expected(table).min() < _LEAST_EXPECTED:
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
    expected = _expected(table)
    if expected.min() < _LEAST_EXPECTED:
        statistic, method = stats.chi2.isf(stats.fisher_exact(table).pvalue, 1), "Fisher"
    else:
        statistic, method = ((table - expected) ** 2 / expected).sum(), "chi-squared"
    z = np.sign(table[0, 0] - expected[0, 0]) * np.sqrt(statistic) if signed else np.nan
    return {"statistic": float(statistic), "df": table.shape[1] - 1, "z": z, "method": method}


def _total(test: str, parts: list[dict[str, Any]]) -> dict[str, Any]:
    signed = [part["z"] for part in parts if test != "overall" and not np.isnan(part["z"])]
    return {
        "test": test,
        "component": "total",
        "statistic": float(sum(part["statistic"] for part in parts)),
        "df": sum(part["df"] for part in parts),
        "z": sum(signed) / np.sqrt(len(signed)) if signed else np.nan,
        "method": "sum",
    }
