"""Sufficient statistics, in the form that ``log_prob_counts`` takes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import NOT_LOOKED_FOR
from ._counts import LayerCounts, is_countable, layer_incidence


class HistoryCounts(NamedTuple):
    """Count tables for a sample of histories. Build them with `count_histories`.

    Attributes
    ----------
    occasions : tuple of arrays ``[..., K * G, K * G]``, or ``[..., T, K * G, K * G]`` with periods
        Indexed by (occasion, state): successive captures; first and last captures of released animals;
        the same for removed animals, or None.
    periods : tuple of arrays ``[..., T, T]``, or None
        The same three tables, over the periods in which an animal was seen.
    """

    occasions: LayerCounts
    periods: LayerCounts | None = None


class Tabulator:
    """Turns weights on fixed histories into count tables, with a last batch axis for ``group``.

    With ``pooled``, all periods add to one table.
    """

    def __init__(self, codes: np.ndarray, states: int, group: np.ndarray, groups: int, pooled: bool = False) -> None:
        nested = codes if codes.ndim == 3 else codes[:, None]
        periods = 1 if pooled else nested.shape[1]
        removed = (nested[:, -1, -1] == NOT_LOOKED_FOR)[:, None]
        seen = nested.max(axis=-1) > 0
        is_last = np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] == 1
        block = group[:, None] * periods + np.arange(nested.shape[1]) % periods
        self._batch = (groups, periods) if codes.ndim == 3 else (groups,)
        self._occasions = layer_incidence(nested, removed & is_last, states, block, groups * periods)
        self._periods = None
        if codes.ndim == 3:
            self._periods = layer_incidence(seen[:, None].astype(int), removed, 1, group[:, None], groups)

    def __call__(self, freq: np.ndarray) -> HistoryCounts:
        tables = self._occasions.tables(freq)
        tables = tables.reshape(*tables.shape[:-3], *self._batch, *tables.shape[-2:])
        return HistoryCounts(_layer(tables), _layer(self._periods.tables(freq)) if self._periods else None)


def map_tables(function: Callable[[np.ndarray], np.ndarray], counts: HistoryCounts) -> HistoryCounts:
    layers = [layer and LayerCounts(*(t if t is None else function(t) for t in layer)) for layer in counts]
    return HistoryCounts(*layers)  # type: ignore[arg-type]


def _layer(tables: np.ndarray) -> LayerCounts:
    return LayerCounts(tables[0], tables[1], tables[2] if len(tables) == 3 else None)


def count_histories(histories: ArrayLike, num_states: int, freq: ArrayLike | None = None) -> HistoryCounts:
    """Reduce histories to tables whose size does not depend on the number of animals.

    Parameters
    ----------
    histories : array of int, ``[n, K]`` or ``[n, T, K]``
        0 is not seen and 1..G are states. An animal removed at its last capture has -1 from then on.
        All-zero rows are ignored.
    num_states : int
        G.
    freq : array ``[..., n]``, optional
        Animals with each history. Leading axes give a batch of tables, as for a bootstrap.

    Returns
    -------
    HistoryCounts
        For the ``log_prob_counts`` method of a distribution.
    """
    codes = np.asarray(histories).astype(np.int64)
    if codes.ndim not in (2, 3):
        raise ValueError(f"histories must have shape [n, K] or [n, T, K], not {list(codes.shape)}.")
    if codes.min() < NOT_LOOKED_FOR or codes.max() > num_states:
        raise ValueError(f"Codes must lie in -1..{num_states}, but run from {codes.min()} to {codes.max()}.")
    if not is_countable(codes.reshape(len(codes), -1)):
        raise ValueError(
            "Counts allow -1 only from an animal's last capture to the end. For other gaps use log_prob, "
            "or give an occasion on which nobody looked a capture probability of 0."
        )
    weights = np.ones(len(codes)) if freq is None else np.asarray(freq, float)
    if weights.shape[-1:] != (len(codes),):
        raise ValueError(f"freq has shape {list(weights.shape)}, but there are {len(codes)} histories.")
    counts = Tabulator(codes, num_states, np.zeros(len(codes), int), 1)(weights)
    return map_tables(lambda table: table.squeeze(weights.ndim - 1), counts)
