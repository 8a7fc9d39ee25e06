"""Many data sets under one model, fitted as a batch: each is a row of weights on their pooled histories."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from tfpcr.data._encoding import Encoded

from ..design._model import Design, Model
from ..design._settings import Settings
from ._boundary import off_the_boundary
from ._curvature import analyse
from ._fit import Fit, fit_model, tolerance
from ._likelihood import Likelihood
from ._optimiser import Optima, hessian, maximise, safe_inverse
from ._starts import data_start

_EXTREME = 8.0  # a predictor beyond this may be stuck where its gradient has vanished


def pooled_weights(design: Design, freq: np.ndarray, replicate: np.ndarray, count: int) -> np.ndarray:
    """Weights ``[count, R]``, from each data row's ``freq`` and the ``replicate`` that it belongs to."""
    rows = len(design.sample.codes)
    return np.bincount(replicate * rows + design.sample.row_of, freq, count * rows).reshape(count, rows)


def fit_replicates(
    design: Design, weights: np.ndarray, starts: np.ndarray, inverse: np.ndarray | None = None, rough: bool = False
) -> tuple[Optima, np.ndarray]:
    """Fit each row of ``weights [B, R]`` from each of ``starts [S, size]``, and keep its best.

    ``inverse`` is a guess at the estimates' covariance. Returns the optima, and which of them converged.
    With ``rough`` they stop as soon as they count as that, which spares a third of the steps.
    """
    model, likelihood = design.model, Likelihood(design, weights)
    accepted, count = 100 * tolerance(likelihood), len(weights)
    tol = accepted if rough else tolerance(likelihood)
    if inverse is None:
        typical = Likelihood(design, weights.mean(axis=0, keepdims=True), likelihood.route)
        inverse = safe_inverse(hessian(typical, starts[0], central=False), 0.5)

    def climb(points: np.ndarray, replicate: np.ndarray) -> Optima:
        return maximise(
            lambda theta, problem: likelihood(theta, replicate[problem]),
            points,
            inverse,
            tol,
            model.settings.max_iter,
        )

    def keep_better(others: Optima, replicate: np.ndarray) -> None:
        merit, present = (o.value + 1e-6 * o.converged(tol) for o in (others, best))
        better = merit > present[replicate] + 1e-7
        for kept, new in zip(best, others, strict=True):
            kept[replicate[better]] = new[better]

    everyone = np.arange(count)
    found = climb(np.repeat(starts, count, axis=0), np.tile(everyone, len(starts)))
    best = Optima(*(part[:count].copy() for part in found))
    for start in range(1, len(starts)):
        keep_better(Optima(*(part[start * count : (start + 1) * count] for part in found)), everyone)
    inner = off_the_boundary(model, best.theta)
    again = np.flatnonzero(~best.converged(tol) | (np.abs(inner - best.theta).max(axis=1, initial=0.0) > _EXTREME - 4))
    if len(again):
        keep_better(climb(inner[again], again), again)
    return best, best.converged(accepted)


def fit_together(settings: Settings, datasets: Sequence[Encoded]) -> Iterator[Fit]:
    """A fit for each data set of one design, from a single start. They must have the same states and groups."""
    sizes = [len(data.freq) for data in datasets]
    codes, freq, removed = (np.concatenate([getattr(d, n) for d in datasets]) for n in ("codes", "freq", "removed"))
    covariates = pd.concat([data.covariates for data in datasets], ignore_index=True)
    pool = Encoded(codes, datasets[0].labels, freq, removed, covariates, np.arange(len(freq)), len(freq))
    if any(data.labels != pool.labels for data in datasets):
        raise ValueError("Data sets that are fitted together must have the same states.")
    model = Model(settings, pool)
    weights = pooled_weights(model.design, pool.freq, np.repeat(np.arange(len(sizes)), sizes), len(sizes))
    start = data_start(Likelihood(model.design, weights.mean(axis=0, keepdims=True)))
    optima, converged = fit_replicates(model.design, weights, start[None])
    bases = {name: terms.basis for name, terms in model.terms.items()}
    for data, done, (theta, value, gradient, steps) in zip(datasets, converged, zip(*optima, strict=True), strict=True):
        if not done:
            yield fit_model(settings, data)
            continue
        own = Model(settings, data, bases=bases)
        likelihood = Likelihood(own.design)
        curvature = analyse(own, theta, hessian(likelihood, theta), tolerance(likelihood))
        yield Fit(own, theta, float(value), curvature, True, float(np.abs(gradient).max()), int(steps), value[None])
