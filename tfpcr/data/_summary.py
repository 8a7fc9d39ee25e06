"""Describe a data set."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from ._encoding import encode_histories
from ._frames import LABELS, attrs_of
from ._messages import listing
from ._statistics import captures


@dataclass(frozen=True, repr=False)
class HistorySummary:
    """A description of capture histories, which prints as a report.

    Attributes
    ----------
    n_animals, n_captures, n_recaptured, n_removed : int
        Animals seen, their captures, those caught more than once, and those removed.
    n_rows, n_occasions : int
        Rows with a capture, and occasions.
    states : Series of shape (G,)
        Captures in each state.
    by_occasion : DataFrame with K rows
        For each ``time`` from 1: its ``label``, if known; the animals ``caught``, of which ``new`` and
        ``recaptured``; those ``removed``; and those ``not_sampled`` (a ``.`` in their history).
    covariates : DataFrame with a row per covariate
        Its ``kind``, the number of animals for which it is ``missing``, and its range or levels (``values``).
    """

    n_animals: int
    n_captures: int
    n_recaptured: int
    n_removed: int
    n_rows: int
    n_occasions: int
    states: pd.Series
    by_occasion: pd.DataFrame
    covariates: pd.DataFrame

    def __repr__(self) -> str:
        return "\n\n".join(["\n".join(self._headlines()), *(t.to_string(max_rows=60) for t in self._tables())])

    def _repr_html_(self) -> str:
        lines = "<br>".join(map(escape, self._headlines()))
        return f"<p>{lines}</p>" + "".join(t.to_html(escape=True, max_rows=60) for t in self._tables())

    def _tables(self) -> list[pd.DataFrame]:
        return [table for table in (self.by_occasion, self.covariates) if len(table)]

    def _headlines(self) -> list[str]:
        lines = [
            f"{self.n_animals:,} animals in {self.n_rows:,} rows, over {self.n_occasions:,} occasions",
            f"{self.n_captures:,} captures; {self.n_recaptured:,} animals recaptured, {self.n_removed:,} removed",
        ]
        if len(self.states) > 1:
            lines.append("Captures by state: " + ", ".join(f"{s}: {n:,}" for s, n in self.states.items()))
        if self.n_animals > self.n_rows:
            lines.append("Rows stand for several animals: use expand_histories before cross-validating.")
        return lines


def summarize_histories(X: Any) -> HistorySummary:
    """Count a data set's animals and captures, and describe its covariates.

    Parameters
    ----------
    X : DataFrame, sequence of str, or array-like of shape (n, K)
        Histories in any form that `encode_histories` takes.

    Returns
    -------
    HistorySummary
    """
    data = encode_histories(X)
    n_rows, n_occasions = data.codes.shape
    caught, new, removed = np.zeros((3, n_occasions), np.int64)
    states = np.zeros(len(data.labels), np.int64)
    n_recaptured = 0
    for c in captures(data):
        for counts, which in ((caught, slice(None)), (new, c.first), (removed, c.lost)):
            np.add.at(counts, c.time[which], c.freq[which])
        np.add.at(states, c.state, c.freq)
        n_recaptured += int(c.freq[c.first & ~c.last].sum())
    unsampled = np.einsum("n,nk->k", data.freq, data.codes < 0)

    labels = attrs_of(X, data).get(LABELS)
    columns = {"caught": caught, "new": new, "recaptured": caught - new, "removed": removed}
    by_occasion = pd.DataFrame(
        ({"label": labels} if labels else {}) | columns | {"not_sampled": unsampled},
        index=pd.RangeIndex(1, n_occasions + 1, name="time"),
    )
    covariates = pd.DataFrame(
        [_describe(column, data.freq) for _, column in data.covariates.items()],
        index=data.covariates.columns.rename("covariate"),
        columns=["kind", "missing", "values"],
    )
    return HistorySummary(
        n_animals=int(new.sum()),
        n_captures=int(caught.sum()),
        n_recaptured=n_recaptured,
        n_removed=int(removed.sum()),
        n_rows=n_rows,
        n_occasions=n_occasions,
        states=pd.Series(states, pd.Index(data.labels, name="state"), name="captures"),
        by_occasion=by_occasion,
        covariates=covariates,
    )


def _describe(column: pd.Series, freq: np.ndarray) -> tuple[str, int, str]:
    missing, present = int(freq[column.isna().to_numpy()].sum()), column.dropna()
    if column.dtype.kind in "iuf":
        return "number", missing, f"{present.min():g} to {present.max():g}" if len(present) else ""
    return "factor", missing, listing(sorted(map(str, present.unique())))
