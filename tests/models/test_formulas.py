"""Formulas, covariates, `design_data`, `fixed` and `newdata`, as users write them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from tfpcr.estimators import CJS, MultiPeriodStopover

from models.scenarios import SCENARIOS, quietly

FLOOD = "~ I((Time == 2) | (Time == 3))"
FLOODS = pd.DataFrame({"time": range(1, 7), "flood": [False, True, True, False, False, False]})


@pytest.fixture(scope="module")
def X(dipper):
    weight = np.random.default_rng(0).normal(55, 5, len(dipper)).round()
    return dipper.assign(weight=weight, male=dipper["sex"] == "Male", **{"wing length": weight / 2})


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("~ I(Time^2)", "~ I(Time * Time)"),
        ("~ poly(Time, 2)", "~ Time + I(Time**2)"),
        ("~ scale(weight)", "~ weight"),
        ("~ I(`wing length` + 1)", "~ weight"),
        ("~ sqrt(weight)", "~ I(weight**0.5)"),
        ("~ factor(Time)", "~ time"),
        ("~ time - 1", "~ time"),
        ("~ I(time > 1) + I(time < 9)", "~ I(Time > 1)"),
        ("~ I(Time.isin([2, 3]))", FLOOD),
        ("~ flood", FLOOD),
        ("~ I(male & flood)", "~ I((sex == 'Male') & (Time > 1) & (Time < 4))"),
        ("~ sex + male", "~ sex"),
    ],
)
def test_spellings_of_one_model(X, written, meant):
    first, second = CJS(survival=written, design_data=FLOODS).fit(X), CJS(survival=meant).fit(X)
    assert first.aic_ == pytest.approx(second.aic_, abs=1e-6)
    # What a transform learnt at fit must hold for other rows.
    assert first.score_samples(X[100:103]) == pytest.approx(second.score_samples(X)[100:103], abs=1e-5)


def test_estimates_follow_from_the_coefficients(X):
    model = CJS(survival="~ weight + sex + Time", capture="~ male").fit(X)
    row = np.array([1, 60, 1, 4])
    eta = row @ model.coef_["survival"]
    error = np.sqrt(row @ model.covariance_.loc["survival", "survival"] @ row)
    expected = [expit(eta), error * expit(eta) * expit(-eta), *expit(eta + 1.959964 * error * np.array([-1, 1]))]
    new = {"weight": 60, "sex": "Male", "Time": 4}
    for newdata in (new, [new], pd.Series(new), pd.DataFrame([new]), {key: [value] for key, value in new.items()}):
        assert model.estimates("survival", newdata).iloc[0, -4:].tolist() == pytest.approx(expected, rel=1e-5)
    table = model.estimates("survival", {"weight": [70, 40], "sex": "Female"})
    assert list(table["weight"]) == [70] * 6 + [40] * 6 and list(table["Time"]) == [1, 2, 3, 4, 5, 6] * 2


def values(model, name):
    return model.estimates(name)["estimate"].to_numpy()


def test_the_reference_cell_of_a_share_has_predictor_zero(dipper):
    assert values(MultiPeriodStopover(arrival="~ 0", n_init=1).fit(dipper), "arrival") == pytest.approx(1 / 7)
    model = MultiPeriodStopover(arrival="~ Time", n_init=1).fit(dipper)
    intercept, slope = model.coef_["arrival"]
    assert values(model, "arrival") == pytest.approx(softmax([0, *(intercept + slope * np.arange(2, 8))]))


def test_cumulative_arrival_is_the_rise_of_a_logistic_curve(dipper):
    model = MultiPeriodStopover(arrival="~ Time", arrival_link="cumulative", n_init=1).fit(dipper)
    intercept, slope = model.coef_["arrival"]
    curve = expit(intercept + slope * np.arange(1, 8))
    assert values(model, "arrival") == pytest.approx(np.diff(curve, prepend=0) / curve[-1])


def test_fixed_cells_keep_their_value_and_lose_their_coefficient(dipper):
    model = CJS(survival="~ time", capture="~ time", fixed={"capture": {"time == 7": 1}}).fit(dipper)
    assert len(model.coef_) == model.n_parameters_ == 11
    assert model.estimates("capture").iloc[-1].tolist() == [7, 1, 0, 1, 1]
    assert values(model, "survival")[-1] == pytest.approx(52 / 98)


def test_a_response_before_any_capture_has_no_coefficient(dipper):
    model = quietly(CJS(capture="~ time * recapture").fit, dipper)
    assert len(model.coef_["capture"]) == len(model.estimates("capture")) == 6 + 5


def test_states_compare_with_each_other():
    scenario = SCENARIOS["stopover: last state, skipping, uncertain states"]
    options = {**scenario.options, "initial": "~ 0 + I(state == last_state)", "n_init": 1, "max_iter": 2}
    model = quietly(MultiPeriodStopover(**options).fit, scenario.X)
    table = model.estimates("initial").query("state == 'B'").set_index("last_state")["estimate"]
    assert dict(table) == pytest.approx({"recruit": 0.5, "A": 0.5, "B": expit(model.coef_["initial"].item())})


def test_one_table_serves_occasions_and_periods():
    scenario = SCENARIOS["stopover: conditional, classes, max_tenure"]
    cold = scenario.options["design_data"]
    daily = cold.merge(pd.DataFrame({"time": [1, 2]}), how="cross")
    model = MultiPeriodStopover(**{**scenario.options, "design_data": daily}, n_init=1, max_iter=2)
    assert quietly(model.fit, scenario.X).coef_.equals(scenario.model.coef_)


@pytest.mark.parametrize("name", ["closed: three classes", "cjs: uncertain states, Poisson dwell"])
def test_the_fitted_distribution_and_a_pickle_give_the_same_scores(name):
    scenario = SCENARIOS[name]
    model, X = scenario.model, scenario.X
    scores = model.score_samples(X)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).score_samples(X), scores)
    history = model.distribution_
    found = history.log_prob([["0ABU".find(code) for code in ch] for ch in X["ch"]]).numpy()
    if scenario.kind == "closed":
        found = found - np.log(-np.expm1(history.log_prob_unseen()))
    assert found == pytest.approx(scores)
