import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import betaln, expit, gammaln, softmax
from scipy.stats import binom, nbinom, norm, poisson
from tfpcr.estimators import CJS, ClosedMultiState, EstimabilityWarning
from tfpcr.estimators.inference import _posterior
from tfpcr.estimators.inference._counted import count_limits, mixture_limits
from tfpcr.estimators.inference._posterior import posterior_draws

from tfpcr.data import read_histories

Z = norm.ppf(0.975)


def test_the_cottontails_have_marks_interval_however_n_is_asked_for(shared):
    model = ClosedMultiState().fit(read_histories(shared / "data" / "cottontail.csv"))
    for by in ([], None, ["time"]):
        limits = model.predict_abundance(by=by)[["lower", "upper"]].to_numpy()
        np.testing.assert_allclose(limits, np.broadcast_to([86.60, 114.71], limits.shape), atol=0.005)


@pytest.mark.parametrize(("seen", "least_unseen"), [(30, 0), (120, 1), (240, None)])
def test_a_lower_limit_within_half_an_animal_of_none_or_one_unseen_takes_that_in(seen, least_unseen):
    row = ClosedMultiState(fixed={"capture": 0.5}).fit(["10101"] * seen).predict_abundance(by=[]).iloc[0]
    unseen = row["estimate"] - seen
    as_in_mark = unseen / np.exp(Z * np.sqrt(np.log1p((row["se"] / unseen) ** 2)))
    assert row["lower"] - seen == pytest.approx(as_in_mark if least_unseen is None else least_unseen)
    assert 0 <= as_in_mark - (row["lower"] - seen) + 1e-9 < 0.5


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


def two_ponds(sizes, seed):
    """Animals that never move, caught on four occasions."""
    random = np.random.default_rng(seed)
    parts = [state * (random.random((size, 4)) < p) for state, size, p in zip((1, 2), sizes, (0.2, 0.45), strict=True)]
    codes = np.vstack(parts)
    return codes[codes.any(axis=1)]


def staying_put(**options):
    return ClosedMultiState(capture="~ state", fixed={"transition": {"state != to": 0}}, **options)


@pytest.mark.parametrize("likelihood", ["full", "conditional"])
@pytest.mark.parametrize("seed", [0, 1])
def test_small_samples_get_the_limits_of_the_exact_posterior(seed, likelihood):
    # Without movement the probabilities integrate out, which leaves a sum over the two numbers unseen.
    codes, unseen = two_ponds((60, 40), seed), np.arange(1500.0)
    log_mass, sizes = 0.0, []
    for state, missed in [(1, unseen[:, None]), (2, unseen[None, :])]:
        size, captures = (codes == state).any(axis=1).sum() + missed, (codes == state).sum()
        log_mass = log_mass + betaln(captures + 0.5, 4 * size - captures + 0.5) - gammaln(missed + 1)
        sizes.append(size)
    mass = softmax(log_mass + gammaln(sum(sizes)) + betaln(sizes[0] + 0.5, sizes[1] + 0.5))
    table = staying_put(likelihood=likelihood).fit(codes).predict_abundance().query("time == 2")
    for axis, size, found in zip((1, 0), sizes, table[["lower", "upper"]].to_numpy(), strict=True):
        exact = np.interp([0.025, 0.975], mass.sum(axis).cumsum(), size.ravel() + 0.5)
        np.testing.assert_allclose(found, exact, rtol=0.04)


def test_sampled_limits_repeat_nest_and_widen():
    codes = np.random.default_rng(0).choice(3, (60, 5), p=[0.7, 0.12, 0.18])
    model = ClosedMultiState().fit(codes[codes.any(axis=1)])
    assert posterior_draws(model._fitted, 1.0) is not None
    usual = model.predict_abundance()
    assert usual.equals(model.predict_abundance())
    for narrow, wide in [(model.predict_abundance(level=0.8), usual), (usual, model.predict_abundance(c_hat=2))]:
        assert (wide["lower"] < narrow["lower"]).all() and (narrow["upper"] < wide["upper"]).all()
        assert narrow["estimate"].between(narrow["lower"], narrow["upper"]).all()


def test_the_two_methods_meet_where_one_takes_over(monkeypatch):
    model = staying_put().fit(two_ponds((600, 400), 0))
    assert posterior_draws(model._fitted, 1.0) is None
    by_hessian = model.predict_abundance()
    monkeypatch.setattr(_posterior, "_WELL_DETERMINED", 0.0)
    sampled = model.predict_abundance()
    for limit in ("lower", "upper"):
        assert 0 < (abs(sampled[limit] - by_hessian[limit]) / by_hessian["se"]).max() < 0.25


@given(seed=st.integers(0, 1000))
def test_a_mixture_of_counts_has_its_exact_limits(seed):
    random = np.random.default_rng(seed)
    size, p, weight = random.integers(10, 60, 3), random.uniform(0.2, 0.8, 3), random.dirichlet(np.full(3, 5))
    counts = np.arange(2000)
    for parts in (binom(size, p), nbinom(size, p)):
        exact = counts[np.searchsorted(parts.cdf(counts[:, None]) @ weight, [0.05, 0.95])]
        found = mixture_limits(parts.mean()[:, None], parts.var()[:, None], weight, 0.9)
        np.testing.assert_allclose(found.ravel(), exact, atol=0.75)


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
