"""Starting values: rough estimates from the data, and random points around them."""

import numpy as np
from scipy.special import logit

from ..design._grid import AXIS, along, trim
from ..design._model import UNSEEN, Model
from ..design._predictor import sum_onto
from ..design._settings import CLOSED, STOPOVER
from ._boundary import NO_UNSEEN
from ._likelihood import Likelihood


def data_start(likelihood: Likelihood) -> np.ndarray:
    """Coefficients that come closest to simple summaries of the histories."""
    model = likelihood.model
    theta, targets = np.zeros(model.size), _rough_predictors(model)
    settings, sizes = model.settings, model.study.sizes
    # Classes that start out alike would stay alike.
    apart = 0.7 * model.study.scores if settings.heterogeneity == "logit-normal" else np.linspace(-1, 1, sizes["class"])
    for name, parameter in model.parameters.items():
        target = trim(targets.get(name, along(0.0)), parameter.sizes)
        if "mixture" in model.scope.in_formula[name] and name != "mixture" and sizes["class"] > 1:
            target = target + along(apart, "class")
        theta[model.blocks[name]] = _closest(model, name, target)
    if UNSEEN in model.blocks:
        log_unseen = likelihood.evaluate(theta[None])[2][0]
        seen = likelihood.seen_in_group.mean(axis=0)
        with np.errstate(all="ignore"):
            guess = np.log(np.clip(seen / np.expm1(-log_unseen), 0.5, 1000 * seen + 1))
        theta[model.blocks[UNSEEN]] = np.where(log_unseen == -np.inf, NO_UNSEEN, np.nan_to_num(guess))
    return theta


def random_starts(likelihood: Likelihood, centre: np.ndarray, count: int, random: np.random.RandomState) -> np.ndarray:
    """Points ``[count, size]`` around ``centre`` at which the likelihood is finite."""
    shifts = random.normal(size=(count, len(centre)))
    for name, predictor in likelihood.design.predictors.items():
        block = likelihood.model.blocks.get(name)
        if block and block.stop > block.start and count:
            reach = np.abs(predictor.rows[:: max(len(predictor.rows) // 5000, 1)] @ shifts[:, block].T).max(axis=0)
            shifts[:, block] /= np.maximum(reach / 2.5, 1.0)[:, None]
    for _ in range(12 if count else 0):
        outside = ~np.isfinite(likelihood(centre + shifts)[0])
        if not outside.any():
            break
        shifts[outside] /= 2
    return centre + shifts


def _closest(model: Model, name: str, target: np.ndarray) -> np.ndarray:
    """Least-squares coefficients for a target on the link scale, averaged over what the formula ignores."""
    predictor = model.design.predictors[name]
    shape = predictor.matrix.shape[:-1]
    if not predictor.rows.shape[1]:
        return np.zeros(0)
    summed = sum_onto(target, shape)
    mean = np.broadcast_to(summed * summed.size / target.size, shape).ravel()
    gram = predictor.rows.T @ predictor.rows
    return np.linalg.lstsq(gram, predictor.rows.T @ mean, rcond=None)[0]


def _rough_predictors(model: Model) -> dict[str, np.ndarray]:
    study, sample = model.study, model.design.sample
    every = max(len(sample.codes) // 20_000, 1)  # a start needs no more
    codes, freq = sample.codes[::every], sample.freq[::every] * every
    seen = codes > 0
    states, kind = study.sizes["state"], study.settings.kind

    # Visits are periods in the stopover model, and whole histories otherwise.
    visits = study.nest(seen).reshape(len(seen), -1, study.sizes["time"])
    captures = visits.sum(axis=-1)
    first, last = visits.argmax(axis=-1), visits.shape[-1] - 1 - visits[..., ::-1].argmax(axis=-1)
    weight = freq[:, None] * (captures > 0)
    span = last - first
    capture = _rate((weight * (captures - 2))[span > 0].sum(), (weight * (span - 1))[span > 0].sum())
    if kind == CLOSED:
        capture = _rate((weight * (captures - 1)).sum(), (weight * (study.occasions - 1 - first)).sum())
    lengths = study.lengths if study.nested else study.occasions
    stays = (weight * span).sum()
    staying = _rate(stays, stays + (weight * (last < lengths - 1)).sum()) + 0.5
    targets = {"capture": capture, "retention": staying, "survival": staying, "identification": 1.0}
    targets |= {
        "transience": -1.0,
        "skip": -1.0,
        "correlation": -2.0,
        "dwell_mean": 0.5,
        "dwell_dispersion": -1.0,
    }
    if study.nested:
        attended = captures > 0
        present = freq @ attended
        again = freq @ (attended[:, :-1] & (np.cumsum(attended[:, ::-1], axis=1)[:, -2::-1] > 0))
        targets["survival"] = _rate(again.sum(), present[:-1].sum()) + 0.3
    result = {name: along(value) for name, value in targets.items()}

    def relative(counts: np.ndarray, *axes: str, reference: np.ndarray | None = None) -> np.ndarray:
        log = along(np.log(counts + 0.02 * counts.mean() + 0.5), *axes)
        base = study.index(axes[-1]) == 0 if reference is None else reference
        return log - (log * base).sum(AXIS[axes[-1]], keepdims=True)

    known = seen & (codes <= states)
    row, occasion = np.nonzero(known)
    state = codes[row, occasion] - 1
    result["initial"] = relative(np.bincount(state, freq[row], states), "state")
    pair = np.flatnonzero(row[1:] == row[:-1])
    moves = np.bincount(state[pair] * states + state[pair + 1], freq[row[pair]], states**2).reshape(states, states)
    if study.settings.dwell is None:
        result["transition"] = relative(moves, "state", "to", reference=study.index("state") == study.index("to"))
    result["misclassification"] = along(-2.5)
    if kind == STOPOVER:
        arrivals = np.bincount(first.ravel(), weight.ravel(), study.sizes["time"])
        result["arrival"] = relative(arrivals, "time")
        if study.settings.arrival_link == "cumulative":
            time = np.arange(len(arrivals))
            middle = np.average(time, weights=arrivals)
            spread = np.sqrt(np.average((time - middle) ** 2, weights=arrivals)) + 0.5
            result["arrival"] = along(1.8 * (time - middle + 1) / spread, "time")
    if study.nested:
        result["recruitment"] = relative(np.bincount(attended.argmax(axis=1), freq, len(present)), "period")
    return result


def _rate(successes: float, trials: float) -> float:
    return float(logit(np.clip((successes + 0.5) / (trials + 1.0), 0.02, 0.9)))
