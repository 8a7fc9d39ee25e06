"""The standard frame (`ch`, `freq`, covariates) and the facts about occasions that travel in its attrs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._columns import occasion_headers
from ._encoding import Encoded, decode_histories

LABELS = "occasion_labels"
PERIODS = "occasions"


def to_frame(data: Encoded, attrs: Mapping[str, Any], histories: np.ndarray | None = None) -> pd.DataFrame:
    frame = data.covariates.copy()
    frame.insert(0, "freq", np.where(data.removed, -data.freq, data.freq))
    frame.insert(0, "ch", decode_histories(data.codes, data.labels) if histories is None else histories)
    frame.attrs = dict(attrs)
    return frame


def make_attrs(labels: Sequence[Any] | None, periods: Sequence[int] | None = None) -> dict[str, Any]:
    attrs: dict[str, Any] = {LABELS: tuple(map(str, labels))} if labels else {}
    return attrs | ({PERIODS: [int(size) for size in periods]} if periods else {})


def attrs_of(X: Any, data: Encoded) -> dict[str, Any]:
    """The labels and periods of X's occasions, unless its histories have been cut since they were stored."""
    n_occasions = data.codes.shape[1]
    stored = getattr(X, "attrs", {})
    labels, periods = stored.get(LABELS, ()), stored.get(PERIODS, ())
    if isinstance(X, pd.DataFrame) and not labels:
        labels = occasion_headers(X)
    return make_attrs(labels if len(labels) == n_occasions else None, periods if sum(periods) == n_occasions else None)
