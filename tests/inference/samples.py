"""Small simulated studies, and the closed model M0 worked by hand."""

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

OCCASIONS = 5


def as_histories(caught):
    """The animals seen, indexed by their row in ``caught``."""
    frame = pd.DataFrame({"ch": ["".join(map(str, row)) for row in caught.astype(int)]})
    return frame[caught.any(axis=1)]


def closed_sample(size, capture, seed):
    return as_histories(np.random.default_rng(seed).random((size, OCCASIONS)) < capture)


def m0_profile(X, size):
    """Given N, the best capture probability is the captures over the chances for them."""
    seen, captures, chances = len(X), X["ch"].str.count("1").sum(), size * len(X["ch"].iloc[0])
    p = captures / chances
    return gammaln(size + 1) - gammaln(size - seen + 1) + xlogy(captures, p) + xlogy(chances - captures, 1 - p)
