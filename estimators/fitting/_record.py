"""A fit as plain data: built-in types and NumPy arrays. The format is described in docs/storage.md.

Every key is spelt out here, so that renaming a field elsewhere cannot change what is stored.
"""

import datetime
from collections.abc import Mapping
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from tfpcr import __version__
from tfpcr.data._encoding import Encoded

from ..design._model import UNSEEN, Model
from ..design._settings import CJS, CLOSED, STOPOVER, Settings
from ..design._terms import Basis
from ._curvature import Curvature
from ._fit import Fit
from ._likelihood import GENERAL, Likelihood

FORMAT_VERSION = 1
_TAG = "tfpcr_type"
_KINDS = {"closed": CLOSED, "cjs": CJS, "stopover": STOPOVER}


def to_plain(value: Any) -> Any:
    """An argument with its pandas objects spelt out, so that it does not depend on pandas' own pickles."""
    if isinstance(value, pd.DataFrame):
        index = [_column_to_plain(pd.Series(value.index.get_level_values(i))) for i in range(value.index.nlevels)]
        return {
            _TAG: "frame",
            "names": [_label_to_plain(name) for name in value.columns],
            "columns": [_column_to_plain(column) for _, column in value.items()],
            "index_names": [_label_to_plain(name) for name in value.index.names],
            "index": index,
        }
    if isinstance(value, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return [to_plain(item) if np.ndim(item) else _label_to_plain(item) for item in value]
    if isinstance(value, np.random.RandomState):
        return {_TAG: "random_state", "state": value.get_state(legacy=False)}
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    return type(value)(map(to_plain, value)) if type(value) in (list, tuple) else value


def from_plain(value: Any) -> Any:
    if not isinstance(value, dict):
        return type(value)(map(from_plain, value)) if type(value) in (list, tuple) else value
    match value.get(_TAG):
        case "frame":
            return _frame_from_plain(value)
        case "random_state":
            random = np.random.RandomState(getattr(np.random, value["state"]["bit_generator"])())
            random.set_state(value["state"])
            return random
        case "interval":
            return pd.Interval(from_plain(value["left"]), from_plain(value["right"]), value["closed"])
        case "timestamp":
            return pd.Timestamp(value["iso"])
        case "date":
            return datetime.date.fromisoformat(value["iso"])
    return {key: from_plain(item) for key, item in value.items()}


def _label_to_plain(label: Any) -> Any:
    """A level or a name. One of an unknown class becomes its text, by which formulas know it too."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, pd.Interval):
        ends = {"left": _label_to_plain(label.left), "right": _label_to_plain(label.right)}
        return {_TAG: "interval", **ends, "closed": label.closed}
    if isinstance(label, datetime.date):
        return {_TAG: "timestamp" if isinstance(label, datetime.datetime) else "date", "iso": label.isoformat()}
    if type(label) is tuple:
        return tuple(map(_label_to_plain, label))
    return label if label is None or type(label) in (str, int, float, bool) else str(label)


def _column_to_plain(column: pd.Series) -> dict[str, Any]:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return {"values": column.to_numpy(copy=True)}
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy(copy=True), column.cat.categories
        return {"codes": codes, "levels": list(map(_label_to_plain, levels)), "ordered": bool(column.cat.ordered)}
    try:
        codes, levels = pd.factorize(column)
    except TypeError:  # lists and the like, which no formula can use
        codes, levels = pd.factorize(column.astype(str))
    dtype = "object" if column.dtype == object else None
    if pd.api.types.is_numeric_dtype(column):
        dtype = {"b": "boolean", "i": "Int64", "u": "UInt64"}.get(column.dtype.kind, "Float64")
    codes = codes.astype(np.min_scalar_type(-len(levels) - 1))
    return {"codes": codes, "levels": list(map(_label_to_plain, levels)), "dtype": dtype}


def _column_from_plain(column: dict[str, Any]) -> pd.Series:
    if "values" in column:
        return pd.Series(np.array(column["values"]))
    levels = from_plain(column["levels"])
    if "ordered" in column:
        categories = pd.Index(levels, tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(np.array(column["codes"]), categories, ordered=column["ordered"]))
    values = pd.Series([*levels, None], dtype=object).take(column["codes"]).reset_index(drop=True)
    return values.infer_objects() if column["dtype"] is None else values.astype(column["dtype"])


def _frame_from_plain(value: dict[str, Any]) -> pd.DataFrame:
    levels, names = [_column_from_plain(level) for level in value["index"]], from_plain(value["index_names"])
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0], tupleize_cols=False)
    frame = pd.DataFrame(dict(enumerate(map(_column_from_plain, value["columns"]))), pd.RangeIndex(len(index)))
    return frame.set_axis(from_plain(value["names"]), axis=1).set_axis(index.set_names(names))


def _versions() -> dict[str, str]:
    """Of the code that decides what a coefficient means."""
    return {"tfpcr": __version__, "formulaic": formulaic.__version__}


def _terms(model: Model, name: str) -> list[str]:
    return [term for _, term in model.coefficient_index[model.blocks[name]]]


def fit_to_plain(fit: Fit) -> dict[str, Any]:
    model, data, transform = fit.model, fit.model.data, fit.model.transform()
    return {
        "versions": _versions(),
        "kind": next(name for name, kind in _KINDS.items() if kind == model.settings.kind),
        "arguments": {name: to_plain(value) for name, value in vars(model.settings).items() if name != "kind"},
        "data": {
            "codes": data.codes,
            "labels": list(data.labels),
            "freq": data.freq,
            "removed": data.removed,
            "covariates": to_plain(data.covariates),
            "rows": data.rows,
            "n_rows": int(data.n_rows),
        },
        "nodes": int(model.nodes),
        "coefficients": {
            name: {
                "terms": _terms(model, name),
                "basis": transform[block, block],
                "working": fit.theta[block],
                "spread": fit.curvature.spread[block],
                "boundary": fit.curvature.boundary[block],
                "confounded": fit.curvature.confounded[block],
            }
            for name, block in model.blocks.items()
            if block.stop > block.start
        },
        "log_likelihood": float(fit.log_likelihood),
        "converged": bool(fit.converged),
        "largest_gradient": float(fit.largest_gradient),
        "iterations": int(fit.iterations),
        "restarts": fit.restarts,
        "quadrature_error": float(fit.quadrature_error),
    }


class _Bases(dict):
    """A parameter without coefficients is not stored, so later releases may add such parameters."""

    def __missing__(self, name: str) -> Basis:
        return Basis([], np.zeros((0, 0)))

    def __bool__(self) -> bool:
        return True


def fit_from_plain(record: Mapping[str, Any]) -> Fit:
    stored, given = record["coefficients"], record["data"]
    data = Encoded(
        codes=np.array(given["codes"]),
        labels=tuple(given["labels"]),
        freq=np.array(given["freq"]),
        removed=np.array(given["removed"]),
        covariates=from_plain(given["covariates"]),
        rows=np.array(given["rows"]),
        n_rows=given["n_rows"],
    )
    bases = _Bases({name: Basis(list(part["terms"]), np.array(part["basis"])) for name, part in stored.items()})
    try:
        model = Model(Settings(_KINDS[record["kind"]], **from_plain(record["arguments"])), data, record["nodes"], bases)
    except (TypeError, ValueError) as error:
        raise _unreadable(record, f"its model cannot be built ({error})") from error
    names = [name for name, block in model.blocks.items() if block.stop > block.start]
    if set(names) != set(stored) or any(sorted(_terms(model, n)) != sorted(stored[n]["terms"]) for n in names):
        raise _unreadable(record, "its coefficients are not those of its model")

    def joined(key: str) -> np.ndarray:
        """In this release's order of parameters and of groups. A basis has settled the order of other terms."""
        parts = [
            stored[name][key][[stored[name]["terms"].index(term) for term in _terms(model, name)]]
            if name == UNSEEN
            else stored[name][key]
            for name in names
        ]
        return np.concatenate(parts) if parts else np.zeros(0 if key == "working" else (0, 0))

    fit = Fit(
        model=model,
        theta=joined("working"),
        curvature=Curvature(spread=joined("spread"), boundary=joined("boundary"), confounded=joined("confounded")),
        log_likelihood=record["log_likelihood"],
        converged=record["converged"],
        largest_gradient=record["largest_gradient"],
        iterations=record["iterations"],
        restarts=np.array(record["restarts"]),
        quadrature_error=record["quadrature_error"],
    )
    if record["versions"] != _versions():
        value = float(Likelihood(model.design, route=GENERAL)(fit.theta[None])[0][0])
        if not np.isclose(value, fit.log_likelihood, rtol=1e-9, atol=1e-6):
            raise _unreadable(record, f"its log-likelihood was {fit.log_likelihood:.6f} and is now {value:.6f}")
    return fit


def _unreadable(record: Mapping[str, Any], reason: str) -> ValueError:
    then, now = (" and ".join(map(" ".join, versions.items())) for versions in (record["versions"], _versions()))
    return ValueError(
        f"This fit was stored with {then}, and means something else with {now}: {reason}. Fit it again, or load it "
        "with the versions that stored it."
    )
