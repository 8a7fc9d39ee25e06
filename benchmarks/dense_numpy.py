"""The stopover paper's method on the newt-sized case: dense matrices in NumPy, and numerical gradients."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, gammaln, softmax


class DenseNewts:
    """Arrival and retention by Time within period, capture by period and state, two states in the last periods."""

    def __init__(self, codes: np.ndarray, lengths: list[int], states: list[int]) -> None:
        self.animals, self.lengths, self.states = len(codes), lengths, states
        blocks = np.split(np.vstack([np.zeros_like(codes[:1]), codes]), np.cumsum(lengths)[:-1], axis=1)
        self.distinct = [np.unique(block, axis=0, return_inverse=True) for block in blocks]
        periods, moving = len(lengths), states.count(2)
        self.sizes = [periods - 1, 1, 1, periods, 1, periods, sum(states), moving, 2 * moving, 1]

    def start(self) -> np.ndarray:
        values = [0.0, 1.0, -2.0, 0.5, 2.0, 0.0, 0.0, 0.0, -1.0, 0.0]
        return np.repeat(values, self.sizes)

    def log_likelihood(self, theta: np.ndarray) -> float:
        recruit, survive, centre, rise, stay, trend, capture, initial, move, unseen = np.split(
            theta, np.cumsum(self.sizes)[:-1]
        )
        captures, initials, moves = iter(expit(capture)), iter(expit(initial)), iter(expit(move))
        emissions = []
        for t, (histories, index) in enumerate(self.distinct):
            time = np.arange(1, self.lengths[t] + 1)
            curve = expit(centre + rise[t] * time)
            start, transition = np.ones(1), np.ones((1, 1))
            if self.states[t] == 2:
                second, out, back = next(initials), next(moves), next(moves)
                start, transition = np.array([1 - second, second]), np.array([[1 - out, out], [back, 1 - back]])
            p = np.array([next(captures) for _ in start])
            table = np.vstack([np.r_[1, 1 - p, 1], np.pad(np.diag(p), [(0, 0), (1, 1)])])
            arrival = np.diff(curve, prepend=0) / curve[-1]
            within = _forward(arrival, expit(stay + trend[t] * time), start, transition, table[histories.T])[index]
            empty = index == 0
            emissions.append(np.column_stack([empty, within, empty]))
        survival = np.full(len(emissions), expit(survive[0]))
        log_probs = np.log(
            _forward(softmax(np.r_[0, recruit]), survival, np.ones(1), np.ones((1, 1)), np.array(emissions))
        )
        missed = np.exp(unseen[0])
        return gammaln(self.animals + missed + 1) - gammaln(missed + 1) + missed * log_probs[0] + log_probs[1:].sum()

    def fit(self) -> float:
        """The maximum, with a numerical Hessian for the standard errors."""

        def cost(theta: np.ndarray) -> float:
            with np.errstate(all="ignore"):
                return np.nan_to_num(-self.log_likelihood(theta), nan=1e10, posinf=1e10)

        found = minimize(cost, self.start(), method="BFGS", options={"gtol": 1e-3})
        steps = 1e-4 * np.eye(len(found.x))
        single = np.array([cost(found.x + step) for step in steps])
        both = np.array(
            [[cost(found.x + a + b) if j <= i else 0 for j, b in enumerate(steps)] for i, a in enumerate(steps)]
        )
        both += np.tril(both, -1).T
        self.covariance = np.linalg.inv((both - single - single[:, None] + found.fun) / 1e-8)
        return -found.fun


def _forward(
    entry: np.ndarray, stay: np.ndarray, start: np.ndarray, transition: np.ndarray, emissions: np.ndarray
) -> np.ndarray:
    """The forward pass over [not yet, states, gone], for ``emissions [steps, histories, states + 2]``."""
    hazard = entry / np.maximum(np.cumsum(entry[::-1])[::-1], 1e-300)
    matrices = np.zeros((len(entry), len(start) + 2, len(start) + 2))
    matrices[:, 0, 0], matrices[:, 0, 1:-1], matrices[:, -1, -1] = 1 - hazard, hazard[:, None] * start, 1
    matrices[1:, 1:-1, 1:-1], matrices[1:, 1:-1, -1] = stay[:-1, None, None] * transition, 1 - stay[:-1, None]
    forward = np.eye(len(start) + 2)[0]
    for matrix, emission in zip(matrices, emissions, strict=True):
        forward = (forward @ matrix) * emission
    return forward.sum(axis=1)
