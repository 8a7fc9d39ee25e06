"""A fit as plain data: built-in types and NumPy arrays. The format is described in docs/storage.md."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from tfpcr.data._encoding import Encoded

from ..design._model import Model
from ..design._settings import Settings
from ..design._terms import Basis
from ._curvature import Curvature
from ._fit import Fit

FORMAT_VERSION = 1
_SCALARS = ("log_likelihood", "converged", "largest_gradient", "iterations", "restarts", "quadrature_error")
_TAG = "tfpcr_type"


def to_plain(value: Any) -> Any:
    """An argument with its pandas objects spelt out, so that it does not depend on pandas' own pickles."""
    if isinstance(value, pd.DataFrame):
        columns = [_column_to_plain(column) for _, column in value.items()]
        index = [_column_to_plain(pd.Series(value.index.get_level_values(i))) for i in range(value.index.nlevels)]
        names = {"names": to_plain(value.columns), "index_names": list(value.index.names)}
        return {_TAG: "frame", **names, "columns": columns, "index": index}
    if isinstance(value, pd.Series | pd.Index):
        return value.tolist()
    if isinstance(value, np.random.RandomState):
        return {_TAG: "random_state", "state": value.get_state()}
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    return type(value)(map(to_plain, value)) if type(value) in (list, tuple) else value


def from_plain(value: Any) -> Any:
    if not isinstance(value, dict):
        return type(value)(map(from_plain, value)) if type(value) in (list, tuple) else value
    if value.get(_TAG) == "random_state":
        random = np.random.RandomState()
        random.set_state(value["state"])
        return random
    if value.get(_TAG) == "frame":
        index = pd.MultiIndex.from_arrays(list(map(_column_from_plain, value["index"])), names=value["index_names"])
        frame = pd.DataFrame(dict(enumerate(map(_column_from_plain, value["columns"]))), pd.RangeIndex(len(index)))
        return frame.set_axis(value["names"], axis=1).set_axis(
            index if index.nlevels > 1 else index.get_level_values(0)
        )
    return {key: from_plain(item) for key, item in value.items()}


def _column_to_plain(column: pd.Series) -> dict[str, Any]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return {"values": column.to_numpy(copy=True)}
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy(copy=True), column.cat.categories
        return {
            "codes": codes,
            "levels": list(map(_plain_level, levels)),
            "ordered": bool(column.cat.ordered),
        }
    if pd.api.types.is_numeric_dtype(column):
        return {"values": column.to_numpy(float, na_value=np.nan)}
    try:
        codes, levels = pd.factorize(column)
    except TypeError:  # lists and the like, which no formula can use
        codes, levels = pd.factorize(column.astype(str))
    return {"codes": codes, "levels": list(map(_plain_level, levels))}


def _plain_level(level: Any) -> Any:
    level = level.item() if isinstance(level, np.generic) else level
    return level if type(level) in (str, int, float, bool) else str(level)


def _column_from_plain(column: dict[str, Any]) -> Any:
    if "values" in column:
        return column["values"]
    if "ordered" in column:
        return pd.Categorical.from_codes(column["codes"], column["levels"], ordered=column["ordered"])
    return pd.Series(np.array([*column["levels"], None], object)[column["codes"]]).infer_objects().array


def fit_to_plain(fit: Fit) -> dict[str, Any]:
    model = fit.model
    return {
        "settings": to_plain(vars(model.settings)),
        "data": to_plain({field.name: getattr(model.data, field.name) for field in fields(Encoded)}),
        "nodes": model.nodes,
        "bases": {name: terms.basis._asdict() for name, terms in model.terms.items()},
        "theta": fit.theta,
        "curvature": fit.curvature._asdict(),
        **{name: getattr(fit, name) for name in _SCALARS},
    }


def fit_from_plain(record: Mapping[str, Any]) -> Fit:
    bases = {name: Basis(**basis) for name, basis in record["bases"].items()}
    settings, data = Settings(**from_plain(record["settings"])), Encoded(**from_plain(record["data"]))
    return Fit(
        model=Model(settings, data, record["nodes"], bases),
        theta=record["theta"],
        curvature=Curvature(**record["curvature"]),
        **{name: record[name] for name in _SCALARS},
    )
