import numpy as np
import pandas as pd
import pytest
from tfpcr.estimators import CJS, ClosedMultiState


def _frame(codes, **covariates):
    frame = pd.DataFrame({"ch": ["".join(map(str, row)) for row in codes], **covariates})
    return frame[codes.any(axis=1)].reset_index(drop=True)


@pytest.fixture(scope="session")
def marked():
    """Simulated releases over 5 occasions: survival is 0.8 but 0.45 on the second interval, and capture 0.7."""
    random = np.random.default_rng(4)
    release, time = random.integers(4, size=(500, 1)), np.arange(5)
    survives = (random.random((500, 5)) < [1, 0.8, 0.45, 0.8, 0.8]) | (time <= release)
    seen = (time == release) | (
        (time > release) & survives.cumprod(axis=1).astype(bool) & (random.random((500, 5)) < 0.7)
    )
    return _frame(seen.astype(int), sex=random.choice(["f", "m"], 500), weight=random.integers(18, 23, 500) * 1.0)


@pytest.fixture(scope="session")
def two_states():
    """A simulated closed population of 200 on 4 occasions, caught with probability 0.25 or 0.5 by state."""
    random = np.random.default_rng(2)
    state = np.cumsum(random.random((200, 4)) < [0.5, 0.2, 0.2, 0.2], axis=1) % 2
    return _frame((state + 1) * (random.random((200, 4)) < 0.25 * (state + 1)), sex=random.choice(["f", "m"], 200))


@pytest.fixture(scope="session")
def survival_models(marked):
    formulas = {"constant": "~ 1", "sex": "~ sex", "time": "~ time", "trend": "~ Time", "weight": "~ weight"}
    return {name: CJS(survival=formula).fit(marked) for name, formula in formulas.items()}


@pytest.fixture(scope="session")
def size_models(two_states):
    formulas = {"M0": "~ 1", "Mt": "~ time", "Mb": "~ recapture"}
    return {name: ClosedMultiState(capture=f, ignore_states=True).fit(two_states) for name, f in formulas.items()}
