import warnings

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from tfpcr.estimators import CJS, ClosedMultiState

from tfpcr.data import decode_histories

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def animals():
    """Five occasions and two states, with a factor and two measurements."""
    rng = np.random.default_rng(0)
    caught = rng.random((160, 5)) < 0.4
    state = 1 + (rng.integers(0, 2, (160, 1)) + np.cumsum(rng.random(caught.shape) < 0.15, axis=1)) % 2
    X = pd.DataFrame({"ch": decode_histories(caught * state, ["A", "B"])})
    X = X.assign(freq=rng.integers(1, 3, 160), sex=rng.choice(["F", "M"], 160))
    return X.assign(mass=rng.normal(20, 2, 160).round(1), wing=rng.normal(70, 3, 160).round(1))[caught.any(axis=1)]


@pytest.fixture(scope="session")
def closed(animals):
    return ClosedMultiState(capture="~ state", n_init=1).fit(animals)


@pytest.fixture(scope="session")
def huggins(animals):
    return ClosedMultiState(capture="~ sex + mass + wing", likelihood="conditional", ignore_states=True).fit(animals)


@pytest.fixture(scope="session")
def confounded():
    """The last survival and capture probabilities of this model are known only as a product."""
    rng = np.random.default_rng(1)
    since = np.arange(4) - rng.integers(0, 3, (600, 1))
    caught = (since == 0) | ((since > 0) & (since < rng.geometric(0.4, (600, 1))) & (rng.random((600, 4)) < 0.6))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return CJS(survival="~ time", capture="~ time").fit(caught.astype(int))
