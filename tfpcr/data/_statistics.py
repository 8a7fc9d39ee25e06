"""Tables of counts: sufficient statistics, the Schnabel census and the m-array."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._encoding import Encoded, encode_histories
from ._limits import check_table
from ._messages import as_list, listing
from ._symbols import blocks


@dataclass(frozen=True)
class SufficientStatistics:
    """Counts of first captures, successive captures and last captures. Times count from 1.

    Attributes
    ----------
    z : DataFrame of shape (K, G)
        Animals first seen at ``time`` (rows) in ``state`` (columns).
    n : DataFrame of shape ((K - 1) G, (K - 1) G)
        Animals seen at (``time``, ``state``) and next seen at (``next_time``, ``to``). Rows run over times 1
        to K - 1 and columns over 2 to K, so ``n.to_numpy().reshape(K - 1, G, K - 1, G)[a, r, b, s]`` is the
        count from time ``a + 1`` to time ``b + 2``, and 0 for ``b < a``.
    v : DataFrame of shape (K - 1, G)
        Animals released at ``time`` in ``state`` and never seen again.
    removed : DataFrame of shape (K, G)
        Animals removed at ``time`` in ``state``. They are not in ``v``.
    """

    z: pd.DataFrame
    n: pd.DataFrame
    v: pd.DataFrame
    removed: pd.DataFrame


class Captures(NamedTuple):
    """One entry per capture, by row and then by time. Times and states count from 0."""

    row: np.ndarray
    time: np.ndarray
    state: np.ndarray
    freq: np.ndarray
    first: np.ndarray
    last: np.ndarray
    lost: np.ndarray


def sufficient_statistics(
    X: Any, *, states: Sequence[Any] | None = None, ignore_states: bool = False
) -> SufficientStatistics:
    """Count the sufficient statistics z, n and v of the closed multi-state model.

    They are defined in section 3.1 of "Estimation of population size when capture probability depends on
    individual states". A ``.`` counts as not seen, so they are sufficient only if dots fill whole occasions.

    Parameters
    ----------
    X : DataFrame, sequence of str, or array-like of shape (n, K)
        Histories in any form that `encode_histories` takes.
    states : sequence of G labels, optional
        The states to tabulate, in order, so that tables of different data line up. By default those in X.
    ignore_states : bool, default False
        Read every capture as the state ``"1"``.

    Returns
    -------
    SufficientStatistics
        The tables ``z``, ``n``, ``v`` and ``removed``, of integers, with every cell present.
    """
    data = encode_histories(X, ignore_states=ignore_states)
    labels = data.labels if states is None else tuple(map(str, as_list(states)))
    if len(set(labels)) < len(labels) or not set(data.labels) <= set(labels):
        raise ValueError(f"`states` must list each of {listing(data.labels, 20)} once, not {listing(labels)}.")
    n_times, n_states = data.codes.shape[1], len(labels)
    check_table("The table of successive captures", (n_times * n_states) ** 2)
    place = np.array([labels.index(label) for label in data.labels])
    z, v, removed = np.zeros((3, n_times * n_states), np.int64)
    n = np.zeros((n_times * n_states, n_times * n_states), np.int64)
    for c in captures(data):
        cell = c.time * n_states + place[c.state]
        for counts, which in ((z, c.first), (v, c.last & ~c.lost), (removed, c.lost)):
            np.add.at(counts, cell[which], c.freq[which])
        again = np.flatnonzero(~c.last)
        np.add.at(n, (cell[again], cell[again + 1]), c.freq[again])

    times, columns = pd.RangeIndex(1, n_times + 1, name="time"), pd.Index(labels, name="state")
    first, last, lost = (pd.DataFrame(a.reshape(n_times, n_states), times, columns) for a in (z, v, removed))
    pairs = pd.DataFrame(
        n[:-n_states, n_states:],
        pd.MultiIndex.from_product([times[:-1], labels], names=["time", "state"]),
        pd.MultiIndex.from_product([times[1:], labels], names=["next_time", "to"]),
    )
    return SufficientStatistics(first, pairs, last.iloc[:-1], lost)


def m_array(X: Any, *, states: Sequence[Any] | None = None, ignore_states: bool = False) -> pd.DataFrame:
    """Tabulate when the animals released on each occasion were next caught.

    Parameters
    ----------
    X : DataFrame, sequence of str, or array-like of shape (n, K)
        Histories in any form that `encode_histories` takes. Removed animals are recaptured, but not released.
    states : sequence of G labels, optional
        The states to tabulate, in order. By default those in X.
    ignore_states : bool, default False
        Read every capture as one state.

    Returns
    -------
    DataFrame of shape ((K - 1) G, (K - 1) G + 2)
        A row for each ``time`` of release, from 1 to K - 1. The columns are ``"released"``, the times 2 to K
        of the next capture, and ``"never"``; ``released`` is the sum of the others. With several states, rows
        are (``time``, ``state``) and the middle columns (``next_time``, ``to``).
    """
    counts = sufficient_statistics(X, states=states, ignore_states=ignore_states)
    pairs, never = counts.n.to_numpy(), counts.v.to_numpy().ravel()
    columns = [("released", ""), *counts.n.columns, ("never", "")]
    index, header = counts.n.index, pd.MultiIndex.from_tuples(columns, names=["next_time", "to"])
    if counts.z.shape[1] == 1:
        index, header = index.droplevel("state"), header.droplevel("to")
    return pd.DataFrame(np.column_stack([pairs.sum(axis=1) + never, pairs, never]), index, header)


def schnabel_census(X: Any) -> pd.Series:
    """Count the animals caught exactly once, twice, and so on.

    Parameters
    ----------
    X : DataFrame, sequence of str, or array-like of shape (n, K)
        Histories in any form that `encode_histories` takes. States are ignored.

    Returns
    -------
    Series of int, shape (K,)
        The frequencies f_1 to f_K, indexed by the number of ``captures``.
    """
    data = encode_histories(X, ignore_states=True)
    counts = np.zeros(data.codes.shape[1] + 1, np.int64)
    np.add.at(counts, (data.codes > 0).sum(axis=1), data.freq)
    return pd.Series(counts[1:], pd.RangeIndex(1, len(counts), name="captures"), name="animals")


def captures(data: Encoded) -> Iterator[Captures]:
    """The captures of a few rows at a time."""
    for rows in blocks(*data.codes.shape):
        row, time = np.nonzero(data.codes[rows] > 0)
        row += rows.start
        first, last = np.diff(row, prepend=-1) > 0, np.diff(row, append=rows.stop) > 0
        state = data.codes[row, time] - 1
        yield Captures(row, time, state, data.freq[row], first, last, last & data.removed[row])
