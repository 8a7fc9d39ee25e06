import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import norm, poisson
from tfpcr.estimators import CJS, ClosedMultiState, EstimabilityWarning
from tfpcr.estimators.inference._counted import count_limits

from tfpcr.data import read_histories

Z = norm.ppf(0.975)


def test_the_cottontails_have_marks_interval_however_n_is_asked_for(shared):
    model = ClosedMultiState().fit(read_histories(shared / "data" / "cottontail.csv"))
    for by in ([], None, ["time"]):
        limits = model.predict_abundance(by=by)[["lower", "upper"]].to_numpy()
        np.testing.assert_allclose(limits, np.broadcast_to([86.60, 114.71], limits.shape), atol=0.005)


@given(mean=st.floats(1, 500))
def test_chance_alone_gives_the_limits_of_a_poisson_count(mean):
    limits = count_limits(np.array([mean]), np.zeros((0, 1)), np.array([mean]), np.array([0]), 0.95)
    np.testing.assert_allclose(np.ravel(limits), poisson.ppf([0.025, 0.975], mean), atol=0.75)


def test_a_share_alone_gives_limits_inside_the_pool():
    error = 0.8  # of the logit of the first state's share
    slopes = 50 * 0.9 * 0.1 * error * np.array([[1.0, -1.0]])
    lower, upper = count_limits(np.array([45.0, 5.0]), slopes, np.zeros(2), np.zeros(2, int), 0.95)
    np.testing.assert_allclose(lower, 50 * expit(np.log([9, 1 / 9]) - Z * error))
    np.testing.assert_allclose(upper, 50 * expit(np.log([9, 1 / 9]) + Z * error))


@given(seed=st.integers(0, 1000))
def test_small_errors_give_the_normal_interval(seed):
    random = np.random.default_rng(seed)
    excess, slopes, noise = random.uniform(1e6, 2e6, 6), random.normal(0, 1e3, (4, 6)), random.uniform(0, 1e6, 6)
    lower, upper = count_limits(excess, slopes, noise, np.repeat([0, 1], 3), 0.95)
    reach = Z * np.sqrt((slopes**2).sum(axis=0) + noise)
    np.testing.assert_allclose([excess - lower, upper - excess], [reach, reach], rtol=0.01)


def test_a_capture_probability_of_one_is_not_taken_as_known():
    with pytest.warns(EstimabilityWarning, match="boundary"):
        model = CJS().fit(["1110000", "1100000", "1111000", "1000000"] * 5)
    row = model.predict_abundance().iloc[0]
    least_capture = expit(model.profile_interval("capture")["lower"].item())
    assert row["estimate"] == pytest.approx(15) == row["lower"]
    assert row["se"] > 0.1
    assert 15 / least_capture < row["upper"] < 20


@pytest.mark.filterwarnings("ignore:.*(reach a maximum|too few)")
def test_an_abundance_that_has_run_off_has_no_interval():
    with pytest.warns(EstimabilityWarning):
        model = ClosedMultiState(max_iter=100).fit(["10000"] * 10 + ["01000"] * 12 + ["00100"] * 9 + ["00010"] * 11)
    for source in (model, model.bootstrap(39, random_state=0)):
        with pytest.warns(EstimabilityWarning, match="not estimable"):
            assert source.predict_abundance(by=[])[["se", "lower", "upper"]].isna().all(axis=None)
