"""Formulas and conditions, evaluated on a set of cells."""

import functools
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from ._grid import Variable, cell_frame, check_coefficients, check_memory, grid_shape, some
from ._syntax import FUNCTIONS, as_python, parse

_CACHED_CELLS = 20_000
_FACTOR = re.compile(r"(?:C|factor)\((\w+)(?:,.*)?\)")
_STATES = ("state", "to", "last_state")
# A name on its own is a factor, but inside I(...) it must compare as the number or label that it is.
# The two forms are columns of one frame, and this character sets the first apart.
_ALONE = "\0"


def holds(condition: str, variables: Mapping[str, Variable]) -> np.ndarray:
    """Where on the grid a condition is true."""
    cells = np.ones(grid_shape(*(variable.values for variable in variables.values())), bool)
    try:
        result = np.asarray(cell_frame(variables, cells).eval(as_python(condition), engine="python"))
    except Exception as error:  # pandas raises many kinds
        raise ValueError(f"The condition {condition!r} in `fixed` cannot be evaluated: {error}") from error
    if not np.isin(result, [0, 1]).all():
        raise ValueError(f"The condition {condition!r} in `fixed` must be true or false, as 'Time > 1' is.")
    return np.broadcast_to(result.astype(bool), cells.size).reshape(cells.shape)


class Columns:
    """A formula with what it learnt from the training cells: factor levels, centres, knots."""

    def __init__(self, text: str, columns: Mapping[str, Variable], rows: int) -> None:
        self.text = text
        self._levels = {name: np.unique(v.values) for name, v in columns.items() if v.levels is not None}
        self._flags = {name for name, v in columns.items() if v.levels is None and _is_flag(v.values)}
        self._check_size(columns, rows)
        formula = SimpleFormula([Term(map(_set_apart, term.factors)) for term in parse(text)])
        self.training_matrix, self._spec = self._evaluate(formula, columns, rows)
        self.names = _column_names(self._spec)

    def _check_size(self, columns: Mapping[str, Variable], rows: int) -> None:
        def levels(factor: Factor) -> int:
            match = _FACTOR.fullmatch(factor.expr)
            if match and match[1] in columns:
                return len(np.unique(columns[match[1]].values))
            return len(self._levels.get(factor.expr, [0]))

        width = sum(math.prod(map(levels, term.factors)) for term in parse(self.text))
        what, advice = f"The formula {self.text!r}", "Use fewer factors, or numbers such as Time in their place."
        check_memory(3.0 * rows * width, f"{what}, with {width:,} columns on {rows:,} cells,", advice)
        check_coefficients(width, what, advice)

    def matrix(self, columns: Mapping[str, Variable], rows: int) -> np.ndarray:
        """The columns on other cells."""
        for name, known in self._levels.items():
            new = np.setdiff1d(columns[name].values, known)
            if len(new):
                raise ValueError(
                    f"The formula {self.text!r} has no coefficient for {name} = {some(columns[name].decode(new))}, "
                    "which was not in the data at fit. Fit again with data that hold it."
                )
        return self._evaluate(self._spec, columns, rows)[0]

    def _frame(self, columns: Mapping[str, Variable], rows: int) -> pd.DataFrame:
        frame: dict[str, Any] = {}
        for name, variable in columns.items():
            alone = inside = variable.values
            if variable.levels is not None:
                known = self._levels[name]
                codes = np.searchsorted(known, variable.values)
                alone = inside = pd.Categorical.from_codes(codes, variable.decode(known), ordered=True)
                if name in _STATES or alone.categories.dtype.kind in "iuf":
                    inside = np.asarray(alone)
            elif name in self._flags and _is_flag(inside):
                inside = inside.astype(int)  # so that & and | work
            frame |= {name + _ALONE: alone, name: inside}
        return pd.DataFrame(frame, index=pd.RangeIndex(rows))

    def _evaluate(self, source: Any, columns: Mapping[str, Variable], rows: int) -> tuple[np.ndarray, Any]:
        options = {"output": "numpy", "na_action": "ignore"} if isinstance(source, SimpleFormula) else {}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                result = source.get_model_matrix(self._frame(columns, rows), context=FUNCTIONS, **options)
        except DataMismatchWarning as warning:
            raise ValueError(
                f"The formula {self.text!r} meets a level that was not in the data at fit. Fit again with data "
                f"that hold it. {warning}"
            ) from None
        except (FormulaicError, TypeError) as error:
            raise ValueError(f"The formula {self.text!r} cannot be evaluated: {error}") from error
        names = _column_names(result.model_spec)
        matrix = np.asarray(result, float).reshape(rows, len(names))
        for column in np.flatnonzero(~np.isfinite(matrix).all(axis=0))[:1]:
            raise ValueError(
                f"In the formula {self.text!r}, {names[column]} is not finite for some values, as log(0) is not."
            )
        return matrix, result.model_spec


def _set_apart(factor: Factor) -> Factor:
    is_name = factor.eval_method == Factor.EvalMethod.LOOKUP
    return Factor(factor.expr + _ALONE, eval_method="lookup") if is_name else factor


def _column_names(spec: Any) -> list[str]:
    return [name.replace(_ALONE, "") for name in spec.column_names]


def _is_flag(values: np.ndarray) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def learn_columns(text: str, columns: Mapping[str, Variable], rows: int) -> Columns:
    """`Columns`, remembered for small designs: searches and simulations meet the same ones again."""
    if rows > _CACHED_CELLS:
        return Columns(text, columns, rows)
    key = tuple((name, v.values.tobytes(), v.values.dtype.str, repr(v.levels), v.levels) for name, v in columns.items())
    return _remembered(text, key, rows)


@functools.lru_cache(maxsize=64)
def _remembered(text: str, key: tuple, rows: int) -> Columns:
    columns = {name: Variable(np.frombuffer(data, dtype), levels) for name, data, dtype, _, levels in key}
    return Columns(text, columns, rows)
