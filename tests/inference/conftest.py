import numpy as np
import pandas as pd
import pytest
from tfpcr.estimators import CJS, ClosedMultiState

from inference.samples import closed_sample
from tfpcr.data import read_histories


@pytest.fixture(scope="session")
def m0():
    return ClosedMultiState().fit(closed_sample(200, 0.25, seed=1))


@pytest.fixture(scope="session")
def two_groups():
    """Two populations that share nothing, and a model that treats them so."""
    parts = {"f": closed_sample(200, 0.25, seed=1), "m": closed_sample(60, 0.4, seed=2)}
    X = pd.concat([part.assign(sex=sex) for sex, part in parts.items()], ignore_index=True)
    return parts, ClosedMultiState(capture="~ sex", groups="sex").fit(X)


@pytest.fixture(scope="session")
def huggins():
    weight = np.random.default_rng(3).normal(size=150).round(1)
    X = closed_sample(150, 1 / (1 + np.exp(1 - 0.5 * weight[:, None])), seed=3)
    return ClosedMultiState(capture="~ weight", likelihood="conditional").fit(X.assign(weight=weight[X.index]))


@pytest.fixture(scope="session")
def dippers(shared):
    return read_histories(shared / "data" / "dipper.csv")


@pytest.fixture(scope="session")
def dipper_model(dippers):
    return CJS().fit(dippers)
