"""Ways back from a boundary. On the link scale every boundary looks like an optimum, since gradients vanish there."""

import numpy as np

from ..design._model import UNSEEN, Model

NO_UNSEEN = -800.0  # log(N - n) where capture is certain; exp gives exactly 0
_PROBE = -8.0  # the log-probability to which a probe lifts a cell
_MOST_PROBES = 100


def off_the_boundary(model: Model, theta: np.ndarray) -> np.ndarray:
    """Pull extreme probabilities back to where the gradient can be felt, for ``theta [..., size]``."""
    theta = theta.copy()
    for name in model.parameters:
        predictor, block = model.design.predictors[name], model.blocks[name]
        if predictor.link != "cumulative" and block.stop > block.start:
            eta = predictor.rows @ theta[..., block].T
            theta[..., block] += np.linalg.lstsq(predictor.rows, np.clip(eta, -4, 4) - eta, rcond=None)[0].T
    if UNSEEN in model.blocks:
        unseen = theta[..., model.blocks[UNSEEN]]
        unseen[(unseen > NO_UNSEEN) & (unseen < -1)] = -1
    return theta


def boundary_probes(model: Model, theta: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Shifts ``[probes, size]`` along the boundary ``directions``, each of which lifts one vanished probability.

    If the likelihood rises under one, that probability does not belong on the boundary.
    """
    distance = _log_distances(model, np.vstack([theta, theta + 0.1 * directions.T]))
    vanished = np.isfinite(distance).all(axis=0) & (distance[0] < _PROBE - 1) & (distance[0] > NO_UNSEEN)
    slopes, room = (distance[1:, vanished] - distance[0, vanished]).T / 0.1, _PROBE - distance[0, vanished]
    if not slopes.size:
        return np.zeros((0, len(theta)))
    distinct = np.unique(slopes.round(3), axis=0, return_index=True)[1]
    moves = np.linalg.pinv(slopes[distinct], rcond=1e-3)[:, :_MOST_PROBES]
    rates = (slopes @ moves / room[:, None]).max(axis=0)
    return (directions @ moves[:, rates > 1e-6] / rates[rates > 1e-6]).T


def _log_distances(model: Model, theta: np.ndarray) -> np.ndarray:
    """The log of each value's distance from its nearest boundary, ``[B, cells]``, where that is small."""
    parts = []
    for name, block in model.blocks.items():
        if name == UNSEEN:
            parts.append(theta[:, block])
        elif block.stop > block.start:
            predictor = model.design.predictors[name].thinned()
            with np.errstate(all="ignore"):
                eta = predictor.linear(theta[:, block])
                part = -np.abs(eta) if predictor.link == "logit" else np.log(predictor(theta[:, block])[0])
            parts.append(part.reshape(len(theta), -1))
    return np.hstack(parts)
