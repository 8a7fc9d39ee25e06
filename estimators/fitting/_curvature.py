"""What the Hessian says: which directions the data determine, and why the others are flat."""

from typing import NamedTuple

import numpy as np

from ..design._model import UNSEEN, Model

_STEP = 1e-4
_SATURATED = 2e-3  # a unit step along a boundary direction changes the probabilities by less than this


class Curvature(NamedTuple):
    """Directions among the working coefficients, as columns."""

    spread: np.ndarray  # one standard error each, uncorrelated: the covariance is spread @ spread.T
    boundary: np.ndarray  # flat, because the probabilities that they move are already 0 or 1
    confounded: np.ndarray  # flat although they move probabilities


def flatness(curvatures: np.ndarray, tol: float) -> float:
    """The curvature below which a direction counts as flat: a standard error of about 100 on the link scale.

    At a boundary the curvature equals the gradient, so it is small only to the optimiser's tolerance.
    """
    return max(1e-4, 20 * tol, 1e-9 * curvatures.max(initial=0.0))


def analyse(model: Model, theta: np.ndarray, hessian: np.ndarray, tol: float) -> Curvature:
    curvatures, axes = np.linalg.eigh(-hessian)
    is_flat = curvatures < flatness(curvatures, tol)
    spread, flat = axes[:, ~is_flat] / np.sqrt(curvatures[~is_flat]), axes[:, is_flat]
    if not is_flat.any():
        return Curvature(spread, flat, flat)
    change = (_natural(model, theta + _STEP * flat.T) - _natural(model, theta - _STEP * flat.T)) / (2 * _STEP)
    change = np.nan_to_num(change)
    _, turn = np.linalg.eigh(change @ change.T)
    flat = flat @ turn
    saturated = np.abs(turn.T @ change).max(axis=1) < _SATURATED
    return Curvature(spread, flat[:, saturated], flat[:, ~saturated])


def none_unseen(model: Model, curvature: Curvature) -> np.ndarray:
    """The positions of log(N - n) for the groups whose N is on its boundary, the number seen."""
    block = model.blocks.get(UNSEEN, slice(0, 0))
    return block.start + np.flatnonzero(np.linalg.norm(curvature.boundary[block], axis=1) > 0.5)


def _natural(model: Model, theta: np.ndarray) -> np.ndarray:
    """All parameters ``[B, cells]`` on scales that end at their boundaries."""
    parts = []
    with np.errstate(all="ignore"):
        for name, block in model.blocks.items():
            if name == UNSEEN:
                parts.append(np.logaddexp(0.0, theta[:, block]))
            elif block.stop > block.start:
                predictor = model.design.predictors[name]
                value = predictor.thinned()(theta[:, block])[0].reshape(len(theta), -1)
                parts.append(value / (1 + value) if predictor.link == "log" else value)
    return np.hstack(parts)
