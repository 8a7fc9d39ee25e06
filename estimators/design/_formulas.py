"""Formulas and conditions: what they name, and the columns that they give on a set of cells."""

import ast
import functools
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError

from ._grid import Variable, cell_frame, check_memory, grid_shape, some

MOST_COLUMNS = 5000
_CACHED_CELLS = 20_000
_STATE_NUMBER = re.compile(r"\b((?:state|to|last_state)\s*[=!]=\s*)(\d+)\b")


def _with_quoted_states(text: str) -> str:
    """States are text, so ``state == 1`` would silently match nothing."""
    return _STATE_NUMBER.sub(r"\1'\2'", text)


@functools.lru_cache(maxsize=512)
def parse(text: str) -> SimpleFormula:
    try:
        formula = Formula(_with_quoted_states(text))
    except (FormulaicError, SyntaxError) as error:
        raise ValueError(f"The formula {text!r} cannot be read: {str(error).splitlines()[0]}") from error
    if not isinstance(formula, SimpleFormula):
        raise ValueError(f"The formula {text!r} must have one part and no left side, such as '~ time'.")
    return formula


@functools.lru_cache(maxsize=512)
def formula_names(text: str) -> tuple[str, ...]:
    """The names in a formula, in order of appearance."""
    return tuple(sorted(map(str, parse(text).required_variables), key=lambda name: (text.find(name), name)))


def condition_names(text: str) -> tuple[str, ...]:
    quoted = re.findall(r"`([^`]*)`", text)
    try:
        tree = ast.parse(re.sub(r"`[^`]*`", "0", text).strip(), mode="eval")
    except SyntaxError as error:
        raise ValueError(f"The condition {text!r} in `fixed` must look like 'Time > 1'.") from error
    return tuple(dict.fromkeys([*quoted, *(node.id for node in ast.walk(tree) if isinstance(node, ast.Name))]))


def is_function(name: str) -> bool:
    return name in ("abs", "round", "min", "max", "int", "float", "pow")


def holds(condition: str, variables: Mapping[str, Variable]) -> np.ndarray:
    """Where on the grid a condition is true."""
    cells = np.ones(grid_shape(*(variable.values for variable in variables.values())), bool)
    try:
        result = np.asarray(cell_frame(variables, cells).eval(_with_quoted_states(condition), engine="python"))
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
        if {"state", "to"} <= self._levels.keys():  # they must compare with each other
            self._levels["state"] = self._levels["to"] = np.union1d(self._levels["state"], self._levels["to"])
        self._check_size(rows)
        self.training_matrix, self._spec = self._evaluate(parse(text), columns, rows)
        self.names = list(self._spec.column_names)

    def _check_size(self, rows: int) -> None:
        width = sum(
            math.prod(len(self._levels.get(str(name), [0])) for name in SimpleFormula([term]).required_variables)
            for term in parse(self.text)
        )
        what, advice = (
            f"The formula {self.text!r}",
            "Use fewer factors, or numbers such as Time in their place.",
        )
        check_memory(3.0 * rows * width, f"{what}, with {width:,} columns on {rows:,} cells,", advice)
        if width > MOST_COLUMNS:
            raise ValueError(
                f"{what} has about {width:,} coefficients, whose Hessian would need about "
                f"{8 * width**2 / 2**30:,.1f} GiB a copy. The limit is {MOST_COLUMNS:,}. {advice}"
            )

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

    def _evaluate(self, source: Any, columns: Mapping[str, Variable], rows: int) -> tuple[np.ndarray, Any]:
        frame = pd.DataFrame(index=pd.RangeIndex(rows))
        for name, variable in columns.items():
            frame[name] = variable.values
            if variable.levels is not None:
                known = self._levels[name]
                codes = np.searchsorted(known, variable.values)
                frame[name] = pd.Categorical.from_codes(codes, variable.decode(known), ordered=True)
        options = {"output": "numpy", "na_action": "ignore"} if isinstance(source, SimpleFormula) else {}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                result = source.get_model_matrix(frame, context={}, **options)
        except DataMismatchWarning as warning:
            raise ValueError(
                f"The formula {self.text!r} meets a level that was not in the data at fit. Fit again with data "
                f"that hold it. {warning}"
            ) from None
        except (FormulaicError, TypeError) as error:
            raise ValueError(f"The formula {self.text!r} cannot be evaluated: {error}") from error
        names = result.model_spec.column_names
        matrix = np.asarray(result, float).reshape(rows, len(names))
        for column in np.flatnonzero(~np.isfinite(matrix).all(axis=0))[:1]:
            raise ValueError(
                f"In the formula {self.text!r}, {names[column]} is not finite for some values, as log(0) is not."
            )
        return matrix, result.model_spec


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
