"""Maximum likelihood from several starts, checked against the Hessian."""

from dataclasses import dataclass

import numpy as np
from sklearn.utils import check_random_state
from tqdm import tqdm

from tfpcr.data._encoding import Encoded

from ..design._grid import AXIS, some
from ..design._model import Model
from ..design._settings import STOPOVER, Settings
from ._boundary import boundary_probes, off_the_boundary
from ._curvature import Curvature, analyse, flatness, none_unseen
from ._likelihood import COUNTS, GENERAL, Likelihood, row_log_probs
from ._optimiser import Optima, hessian, maximise, safe_inverse
from ._starts import data_start, random_starts

SAME_OPTIMUM = 1e-3
_MOST_NODES = 513
_QUADRATURE_ERROR = 1e-5
_AT_SEEN = -40.0  # log(N - n) at which N rounds to n
_ROUNDS = 6


@dataclass(frozen=True)
class Fit:
    """A model at its estimate. Everything that is reported follows from this."""

    model: Model
    theta: np.ndarray
    log_likelihood: float
    curvature: Curvature
    converged: bool
    largest_gradient: float
    iterations: int
    restarts: np.ndarray  # the log-likelihood at which each start converged, NaN if it did not
    quadrature_error: float = 0.0

    @property
    def n_parameters(self) -> int:
        return self.model.size - self.curvature.confounded.shape[1]


def tolerance(likelihood: Likelihood) -> float:
    """``tol`` is per thousand animals in larger samples, whose gradients carry more rounding."""
    return likelihood.model.settings.tol * max(1.0, likelihood.animals / 1000)


def fit_model(settings: Settings, data: Encoded) -> Fit:
    if not data.freq.any():
        raise ValueError("X has no animals: every frequency is 0.")
    model = Model(settings, data)
    likelihood = Likelihood(model.design)
    optima, inverse = _from_all_starts(likelihood)
    converged = optima.converged(100 * tolerance(likelihood))
    restarts = np.where(converged, optima.value, np.nan)
    best = int(np.argmax(optima.value >= optima.value.max() - 1e-6))
    theta, iterations, error = optima.theta[best], int(optima.iterations[best]), 0.0
    if likelihood.route == COUNTS and not converged[best] and model.study.sizes["time"] > 30:
        likelihood.use_route(GENERAL)  # a long gap may be underflowing
    if settings.heterogeneity == "logit-normal":
        likelihood, theta, error = _with_enough_nodes(likelihood, theta, inverse)
    return _finish(likelihood, theta, iterations, restarts, error)


def _from_all_starts(likelihood: Likelihood) -> tuple[Optima, np.ndarray]:
    settings = likelihood.model.settings
    centre = data_start(likelihood)
    if not np.isfinite(likelihood(centre[None])[0][0]):
        likelihood.use_route(GENERAL)
        centre = data_start(likelihood)
        _explain_impossible(likelihood, centre)
    count = _auto_starts(likelihood) if settings.n_init == "auto" else int(settings.n_init)
    random = check_random_state(settings.random_state)
    starts = np.vstack([centre, random_starts(likelihood, centre, count - 1, random)])
    start_hessian = hessian(likelihood, centre, central=False)
    inverse = safe_inverse(start_hessian, max(0.5, 1e-4 * np.abs(start_hessian).max(initial=0.0)))
    with tqdm(desc="Fitting", unit="step", disable=not settings.verbose) as bar:

        def show(values: np.ndarray) -> None:
            bar.set_postfix(log_likelihood=f"{values.max():.4f}", refresh=False)
            bar.update()

        on_step = show if settings.verbose else None
        return maximise(likelihood, starts, inverse, tolerance(likelihood), settings.max_iter, on_step), inverse


def _auto_starts(likelihood: Likelihood) -> int:
    """Local optima come from hidden states, classes and arrivals; starts are cheap on small models."""
    model = likelihood.model
    sizes, settings = model.study.sizes, model.settings
    if sizes["state"] * sizes["class"] * sizes["level"] == 1 and settings.kind != STOPOVER:
        return 1
    work = likelihood.numbers * max(model.size / 10, 1)
    return 10 if work < 50_000 else 4 if work < 2_000_000 else 2


def _explain_impossible(likelihood: Likelihood, theta: np.ndarray) -> None:
    if np.isfinite(likelihood(theta[None])[0][0]):
        return
    model = likelihood.model
    log_probs = row_log_probs(model.design, theta[None])[0][0]
    if model.settings.arrival_link == "cumulative" and np.isnan(log_probs).any():
        raise ValueError(
            f"With arrival_link='cumulative' the curve must rise, and no rising start was found for "
            f"{model.settings.arrival!r}. Give it a term in Time, as in '~ Time + period'."
        )
    impossible = ~np.isfinite(log_probs[model.design.sample.row_of]) & (model.data.freq > 0)
    raise ValueError(
        f"The histories in rows {some(model.data.covariates.index[impossible])} are impossible under this model. "
        "Look for a value in `fixed`, a `max_age` or `max_tenure`, or a flat arrival curve that rules them out."
    )


def _with_enough_nodes(
    likelihood: Likelihood, theta: np.ndarray, inverse: np.ndarray
) -> tuple[Likelihood, np.ndarray, float]:
    """Halve the quadrature's spacing until the likelihood no longer notices."""
    model = likelihood.model
    while True:
        bases = {name: terms.basis for name, terms in model.terms.items()}
        finer = Likelihood(Model(model.settings, model.data, 2 * model.nodes - 1, bases).design)
        error = float(abs(finer(theta[None])[0][0] - likelihood(theta[None])[0][0]))
        if error < _QUADRATURE_ERROR or model.nodes >= _MOST_NODES:
            return likelihood, _with_positive_spread(model, theta), error * (error >= _QUADRATURE_ERROR)
        likelihood, model = finer, finer.model
        theta = maximise(finer, theta[None], inverse, tolerance(finer), model.settings.max_iter).theta[0]


def _with_positive_spread(model: Model, theta: np.ndarray) -> np.ndarray:
    """The normal score's sign is arbitrary: choose it so that its first effect is a standard deviation."""
    names = [name for name in model.parameters if "mixture" in model.scope.in_formula[name]]
    predictors = {name: model.design.predictors[name] for name in names}
    etas = {name: p.linear(theta[None, model.blocks[name]])[0] for name, p in predictors.items()}
    if not names or np.diff(etas[names[0]], axis=AXIS["class"]).sum() >= 0:
        return theta
    flipped = theta.copy()
    for name, predictor in predictors.items():
        mirrored = np.flip(etas[name], AXIS["class"]).ravel()
        flipped[model.blocks[name]] = np.linalg.lstsq(predictor.rows, mirrored, rcond=None)[0]
        if not np.allclose(predictor.rows @ flipped[model.blocks[name]], mirrored, atol=1e-8):
            return theta
    return flipped


def _finish(likelihood: Likelihood, theta: np.ndarray, iterations: int, restarts: np.ndarray, error: float) -> Fit:
    """Go on from ``theta`` for as long as the Hessian shows a way up: a stall, a saddle or a false boundary."""
    model, tol = likelihood.model, tolerance(likelihood)
    budget = model.settings.max_iter
    value, gradient = (result[0] for result in likelihood(theta[None]))
    for attempt in range(_ROUNDS + 1):
        matrix = hessian(likelihood, theta)
        curvatures, axes = np.linalg.eigh(-matrix)
        is_saddle = curvatures.min(initial=0.0) < -10 * flatness(curvatures, tol)
        stalled = bool(np.abs(gradient).max(initial=0.0) > tol)
        curvature = analyse(model, theta, matrix, tol)
        starts = [theta] * stalled + [theta + sign * 0.5 * axes[:, 0] for sign in (1, -1) if is_saddle]
        if curvature.boundary.size:
            starts += [off_the_boundary(model, theta)] * (attempt == 0)
            starts += _lifted(likelihood, theta, value, curvature.boundary)
        if not starts or attempt == _ROUNDS or iterations >= budget:
            break
        optima = maximise(likelihood, np.array(starts), safe_inverse(matrix, 0.1), tol, budget - iterations)
        best = int(np.argmax(optima.value + 1e-6 * optima.converged(tol)))
        if optima.value[best] < value + (-1e-6 if stalled else 1e-4):
            break
        theta, value, gradient = optima.theta[best], optima.value[best], optima.gradient[best]
        iterations += int(optima.iterations[best])
    if len(at_seen := none_unseen(model, curvature)):
        theta = theta.copy()
        theta[at_seen] = np.minimum(theta[at_seen], _AT_SEEN)
        value = likelihood(theta[None])[0][0]
    largest = float(np.abs(gradient).max(initial=0.0))
    return Fit(
        model,
        theta,
        float(value),
        curvature,
        not (stalled or is_saddle),
        largest,
        iterations,
        restarts,
        error,
    )


def _lifted(likelihood: Likelihood, theta: np.ndarray, value: float, boundary: np.ndarray) -> list[np.ndarray]:
    """Starts in which the probabilities that vanished wrongly are brought back: the best one, and all."""
    probes = boundary_probes(likelihood.model, theta, boundary)
    gains = likelihood(theta + probes)[0] - value
    rising = gains > 0.1 * tolerance(likelihood)
    if not rising.any():
        return []
    return [theta + probes[np.argmax(gains)], *[theta + probes[rising].sum(axis=0)] * int(rising.sum() > 1)]
