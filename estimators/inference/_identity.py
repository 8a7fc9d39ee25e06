"""Telling whether two data sets hold the same animals."""

import numpy as np
import pandas as pd

from tfpcr.data._encoding import Encoded

from ..design._model import Model


def fingerprint(data: Encoded, columns: list[str]) -> pd.Series:
    """The number of animals with each history and these covariates, whatever the order and pooling of rows."""
    labels = np.array(["0", *data.labels, "."], object)
    code_hash = pd.util.hash_array(labels)[data.codes]
    key = (code_hash * pd.util.hash_array(np.arange(data.codes.shape[1]))).sum(axis=1) + data.removed.astype(np.uint64)
    if columns:
        key = key + pd.util.hash_pandas_object(data.covariates[columns].astype(object), index=False).to_numpy()
    counts = pd.Series(data.freq).groupby(key).sum()
    return counts[counts > 0]


def same_sample(model: Model, data: Encoded) -> bool:
    """Whether ``data`` are the training data, as far as the model can tell."""
    if data is model.data:
        return True
    columns = [column for columns in model.scope.animals.columns.values() for column in columns]
    if data.freq.sum() != model.data.freq.sum() or not set(columns) <= set(data.covariates.columns):
        return False
    return fingerprint(data, columns).equals(fingerprint(model.data, columns))
