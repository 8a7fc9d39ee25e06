"""Abundance tables, with standard errors and intervals."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tfpcr.data._encoding import Encoded

from .._warnings import EstimabilityWarning
from ..design._model import UNSEEN, Model
from ..design._settings import CJS
from ..fitting._fit import Fit
from ._captures import CaptureCounter
from ._cells import read_by, strata_of, tidy_cells
from ._delta import Linearised, check_c_hat, linearise, log_normal_interval, with_columns
from ._identity import same_sample
from ._occupancy import OccupancyCounter, Totals
from ._profile import coefficient_limit


class AbundanceCells:
    """Abundance in the animals behind ``data``: ``cells`` names the table's rows, and a call evaluates them.

    ``has_size`` says whether the coefficients' own N goes with these data. If not, or if there is none, each
    animal seen stands for 1 / (1 - L0). By default it does for the training data alone.
    """

    def __init__(
        self,
        model: Model,
        data: Encoded,
        by: str | Sequence[str] | None,
        alive: bool = False,
        has_size: bool | None = None,
    ) -> None:
        breakdown = read_by(model, data, by)
        if alive and (not model.study.nested or "time" in breakdown):
            raise ValueError("alive=True counts the animals of a multi-period stopover model by period or tenure.")
        self.data = data
        self.design = design = model.apply(data, breakdown.covariates)
        self.has_size = UNSEEN in model.blocks and (same_sample(model, data) if has_size is None else has_size)
        stratum, strata = strata_of(design, data, breakdown.covariates)
        self._counter: CaptureCounter | OccupancyCounter
        if model.settings.kind == CJS:
            self._counter = CaptureCounter(design, breakdown, stratum)
        else:
            self._counter = OccupancyCounter(design, breakdown, stratum, self.has_size, alive)
        cells = tidy_cells(strata, self._counter.cells, breakdown, model.study.states)
        self._order, self.cells = cells.index.to_numpy(), cells.reset_index(drop=True)

    def totals(self, theta: np.ndarray, freq: np.ndarray | None = None, errors: bool = False) -> Totals:
        """Sums ``[B, cells]``; ``freq [B, R]`` puts other weights on the rows of ``design.sample``."""
        freq = self.design.sample.freq[None] if freq is None else freq
        with np.errstate(divide="ignore", over="ignore"):
            totals = self._counter(theta, freq, errors)
        return Totals(*(total.reshape(len(theta), -1)[:, self._order] for total in totals))

    def __call__(self, theta: np.ndarray, freq: np.ndarray | None = None) -> np.ndarray:
        return self.totals(theta, freq).estimate


def abundance_table(fit: Fit, cells: AbundanceCells, level: float, c_hat: float) -> pd.DataFrame:
    """The error is about the number really there: it adds to the coefficients' share that of chance.

    Intervals are log-normal in the animals beyond those known to be in the cell.
    """
    estimate, noise, known = (total[0] for total in cells.totals(fit.theta[None], errors=True))
    slopes = linearise(fit, cells, estimate)
    variance = check_c_hat(c_hat) * (slopes.variance + noise)
    lower, upper = log_normal_interval(estimate, variance, known, level)
    if cells.has_size:
        upper = np.maximum(upper, _with_most_unseen(fit, cells, level, c_hat))
    unknown = np.where(unknown_abundances(slopes, stacklevel=4), np.nan, 1.0)
    return with_columns(cells.cells, estimate, np.sqrt(variance) * unknown, lower * unknown, upper * unknown)


def unknown_abundances(slopes: Linearised, stacklevel: int = 3) -> np.ndarray:
    """Which abundances the data do not determine; warns if there are any."""
    scale = np.maximum(slopes.value, 1.0)
    unknown = slopes.at_boundary(30 * scale) | slopes.is_confounded(scale)
    if unknown.any():
        warnings.warn(
            f"{unknown.sum()} of these {len(unknown)} abundances are not estimable: they rest on confounded "
            "parameters or on a capture probability of 0. They have no standard error, and their estimates are "
            "arbitrary. See summary(), and simplify the model.",
            EstimabilityWarning,
            stacklevel=stacklevel,
        )
    return unknown


def _with_most_unseen(fit: Fit, cells: AbundanceCells, level: float, c_hat: float) -> np.ndarray | float:
    """At N = n the Hessian allows no unseen animals at all, so their upper limit comes from the profile."""
    block, theta = fit.model.blocks[UNSEEN], fit.theta.copy()
    positions = block.start + np.flatnonzero(np.linalg.norm(fit.curvature.boundary[block], axis=1) > 0.5)
    for position in positions:
        theta[position] = min(coefficient_limit(fit, position, 1, level, c_hat), 100.0)
    return cells(theta[None])[0] if len(positions) else 0.0
