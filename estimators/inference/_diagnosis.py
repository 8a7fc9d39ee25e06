"""Which estimates are doubtful, and why."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from .._warnings import EstimabilityWarning, LocalOptimumWarning
from ..design._grid import some
from ..design._model import UNSEEN
from ..design._settings import CJS
from ..fitting._fit import SAME_OPTIMUM, Fit
from ._abundance import AbundanceCells
from ._delta import COLUMNS, MOVES, linearise, with_columns
from ._estimates import ParameterCells

_MOST_CELLS = 2000


class Coefficients(NamedTuple):
    value: pd.Series
    se: pd.Series
    covariance: pd.DataFrame
    confounded: pd.MultiIndex
    boundary: pd.MultiIndex


def coefficients(fit: Fit) -> Coefficients:
    """In the formulas' own units. The error of a confounded one is NaN, and of one at a boundary infinite."""
    transform, index = fit.model.transform(), fit.model.coefficient_index
    spread, boundary, confounded = (transform @ part for part in fit.curvature)
    unit = MOVES * np.linalg.norm(transform, axis=1)
    is_confounded = np.linalg.norm(confounded, axis=1) > unit
    at_boundary = (np.linalg.norm(boundary, axis=1) > unit) & ~is_confounded
    known = np.where(is_confounded | at_boundary, np.nan, 1.0)
    covariance = spread @ spread.T * known * known[:, None]
    covariance[at_boundary, at_boundary] = np.inf
    return Coefficients(
        pd.Series(transform @ fit.theta, index, name="coef"),
        pd.Series(np.sqrt(np.diag(covariance)), index, name="se"),
        pd.DataFrame(covariance, index, index),
        index[is_confounded],
        index[at_boundary],
    )


def _labelled_cells(fit: Fit, parameters: pd.Index) -> tuple[list[str], list[ParameterCells]]:
    labels, tables = [], []
    for name in parameters.unique().drop(UNSEEN, errors="ignore"):
        cells = ParameterCells(fit.model, name)
        if len(cells.cells) <= _MOST_CELLS:
            tables.append(cells)
            rows = cells.cells.to_dict("records") or [{}]
            labels += [f"{name}({', '.join(f'{k}={v}' for k, v in row.items())})".removesuffix("()") for row in rows]
    return labels, tables


def estimable_products(fit: Fit, confounded: pd.MultiIndex) -> pd.DataFrame:
    """Pairs of confounded probabilities whose product the data do determine."""
    labels, tables = _labelled_cells(fit, confounded.get_level_values(0))
    if not tables:
        return pd.DataFrame(columns=["product", *COLUMNS])
    logs = linearise(fit, lambda theta: np.log(np.hstack([cells(theta) for cells in tables])))
    moving = np.flatnonzero(logs.is_confounded())[:300]
    found = []
    for power in dict.fromkeys([1.0, *fit.model.study.intervals[fit.model.study.intervals > 0]]):
        slopes = logs.confounded[:, moving]
        left = np.linalg.norm(power * slopes[:, :, None] + slopes[:, None], axis=0)
        for first, second in moving[np.argwhere(left < MOVES * np.linalg.norm(slopes, axis=0))]:
            if first < second:
                name = f"{labels[first]}{'' if power == 1 else f'^{power:g}'} * {labels[second]}"
                error = np.linalg.norm(power * logs.spread[:, first] + logs.spread[:, second])
                found.append((name, np.exp(power * logs.value[first] + logs.value[second]), error))
    table = pd.DataFrame(found, columns=["product", "estimate", "error"])
    estimate, error = (table[column].to_numpy(float) for column in ("estimate", "error"))
    odds = estimate / (1 - estimate)
    limits = (1 / (1 + np.exp(sign * 1.959964 * error / (1 - estimate)) / odds) for sign in (1, -1))
    return with_columns(table[["product"]], estimate, estimate * error, *limits)


def doubts(fit: Fit, found: Coefficients, products: pd.DataFrame) -> list[Warning]:
    """Everything that the user should know before trusting this fit."""
    settings, notes = fit.model.settings, list[Warning]()
    if not fit.converged:
        rising = " A cumulative arrival curve may have gone flat." if settings.arrival_link == "cumulative" else ""
        notes.append(
            ConvergenceWarning(
                f"The fit did not reach a maximum: after {fit.iterations} iterations the largest gradient is "
                f"{fit.largest_gradient:.2g}, with tol={settings.tol:g}. Raise max_iter (now {settings.max_iter}) "
                f"or n_init, or simplify the model.{rising}"
            )
        )
    if fit.quadrature_error:
        notes.append(
            ConvergenceWarning(
                f"The logit-normal spread is so large that the log-likelihood is right only to about "
                f"{fit.quadrature_error:.1g}. Try heterogeneity='mixture'."
            )
        )
    lower = fit.restarts[fit.restarts < fit.log_likelihood - 10 * SAME_OPTIMUM]
    if len(lower):
        notes.append(
            LocalOptimumWarning(
                f"The starts disagree: {len(lower)} of {len(fit.restarts)} ended in a local optimum (the highest at "
                f"{lower.max():.4f}). The best, at {fit.log_likelihood:.4f}, is used. Raise n_init to be surer of it."
            )
        )
    if _size_is_unknown(fit):
        notes.append(
            EstimabilityWarning(
                "N is not estimable: the likelihood stays level, or keeps rising, as N runs off to infinity. There "
                "are too few recaptures for this model, or it lets some animals be all but uncatchable. Do not use "
                "the estimate; simplify the model."
            )
        )
    if len(found.confounded):
        determined = "".join(f" {row.product} is {row.estimate:.4f}." for row in products[:3].itertuples())
        notes.append(
            EstimabilityWarning(
                f"Only {fit.n_parameters} of the {fit.model.size} coefficients are estimable. These are confounded and "
                f"have no standard error: {_names(found.confounded)}.{determined} Simplify a formula, or use `fixed`."
            )
        )
    if len(found.boundary):
        notes.append(
            EstimabilityWarning(
                f"Some estimates lie on a boundary (a probability of 0 or 1, or N = n): {_names(found.boundary)}. They "
                "count as parameters, but the Hessian gives them no interval; profile_interval() does."
            )
        )
    return notes


def _names(index: pd.MultiIndex) -> str:
    return some([f"{parameter}: {term}" for parameter, term in index], 8)


def _size_is_unknown(fit: Fit) -> bool:
    model = fit.model
    if model.settings.kind == CJS:
        return False
    total = AbundanceCells(model, model.data, [])
    if fit.curvature.spread.shape[1] == model.size:
        if UNSEEN not in model.blocks:
            return False
        return bool(total(fit.theta[None])[0, 0] > 1e4 * model.data.freq.sum() and _is_vague(fit))
    slopes = linearise(fit, lambda theta: np.log(total(theta)))
    return bool(slopes.is_confounded()[0] or slopes.at_boundary(30.0)[0])


def _is_vague(fit: Fit) -> bool:
    return bool(np.linalg.norm(fit.curvature.spread[fit.model.blocks[UNSEEN]], axis=1).max() > 5)
