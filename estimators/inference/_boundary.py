"""The uncertainty that the Hessian cannot show when a probability is estimated as 0 or 1.

There the delta method treats the probability as known. Jeffreys' prior on it moves the peak inside, where the
curvature is again a guide: two standard errors from there is about as far as the profile likelihood reaches,
whether the log-likelihood falls from the boundary as a line or as a parabola.
"""

import weakref
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..design._model import Model
from ..fitting._boundary import off_the_boundary
from ..fitting._curvature import Curvature
from ..fitting._fit import Fit
from ..fitting._likelihood import Likelihood
from ..fitting._optimiser import hessian, maximise, safe_inverse

_SATURATED = 2e-3
_TOLERANCE = 0.01  # the peak's exact place matters little
_FLAT = 0.02  # the prior alone curves more than this

Prior = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
_found: weakref.WeakKeyDictionary[Model, tuple[np.ndarray, tuple | None]] = weakref.WeakKeyDictionary()


def relaxed(fit: Fit) -> Fit | None:
    """The fit with its saturated probabilities moved off the boundary, or None if it has none."""
    if not fit.curvature.boundary.size:
        return None
    if fit.model not in _found or _found[fit.model][0] is not fit.theta:
        _found[fit.model] = fit.theta, _peak(fit)
    peak = _found[fit.model][1]
    return peak and replace(fit, theta=peak[0], curvature=peak[1])  # type: ignore[return-value]


def _peak(fit: Fit) -> tuple[np.ndarray, Curvature] | None:
    start = off_the_boundary(fit.model, fit.theta)
    priors = {name: prior for name in fit.model.parameters if (prior := _prior(fit, name, start))}
    if not priors:
        return None
    likelihood = Likelihood(fit.model.design)

    def objective(theta: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = likelihood(theta)
        with np.errstate(all="ignore"):
            for name, prior in priors.items():
                log_density, slope = prior(theta[:, fit.model.blocks[name]])
                value += log_density
                gradient[:, fit.model.blocks[name]] += slope
        usable = np.isfinite(value) & np.isfinite(gradient).all(axis=1)
        return np.where(usable, value, -np.inf), np.where(usable[:, None], gradient, 0.0)

    inverse = safe_inverse(hessian(objective, start, central=False), 0.25)
    theta = maximise(objective, start[None], inverse, _TOLERANCE, fit.model.settings.max_iter).theta[0]
    curvatures, axes = np.linalg.eigh(-hessian(objective, theta, central=False))
    curved = curvatures > _FLAT
    return theta, Curvature(axes[:, curved] / np.sqrt(curvatures[curved]), axes[:, :0], axes[:, :0])


def _prior(fit: Fit, name: str, start: np.ndarray) -> Prior | None:
    """The log-density, on the link scale, of a Beta(1/2, 1/2) prior for each of its boundary directions."""
    block, predictor = fit.model.blocks[name], fit.model.design.predictors[name]
    directions = float((fit.curvature.boundary[block] ** 2).sum())
    if directions < 0.1:
        return None
    value, inner = predictor(np.array([fit.theta[block], start[block]]))[0]
    at_zero = (value < _SATURATED) & (inner > 2 * value)
    at_one = (1 - value < _SATURATED) & (1 - inner > 2 * (1 - value))
    at_one &= predictor.simplex is None and predictor.link == "logit"
    saturated = at_zero | at_one
    if not saturated.any():
        return None
    weight = 0.5 * saturated * min(max(directions, 1.0) / saturated.sum(), 1.0)
    complement = predictor.link == "logit" and predictor.simplex is None

    def prior(theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, pull_back = predictor(theta)
        values = np.where(saturated, values, 0.5)
        log_density = np.log(values) + (np.log1p(-values) if complement else 0.0)
        slope = 1 / values - (1 / (1 - values) if complement else 0.0)
        return (weight * log_density).reshape(len(theta), -1).sum(axis=1), pull_back(weight * slope)

    return prior
