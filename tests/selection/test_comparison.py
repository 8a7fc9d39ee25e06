import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from tfpcr.estimators import (
    CJS,
    ClosedMultiState,
    EstimabilityWarning,
    MultiPeriodStopover,
    compare,
    likelihood_ratio_test,
)
from tfpcr.estimators.inference._identity import same_animals

from tfpcr.data import collapse_histories, encode_histories, read_histories


def test_the_table_follows_the_textbook_formulas(survival_models, marked):
    table = compare(survival_models, c_hat=1.5)
    k = pd.Series({"constant": 2, "sex": 3, "time": 5, "trend": 3, "weight": 3})
    log_likelihood = pd.Series({name: model.log_likelihood_ for name, model in survival_models.items()})
    releases = marked["ch"].str[:-1].str.count("1").sum()
    penalty = 2 * k * releases / (releases - k - 1)
    qaicc = penalty - 2 * log_likelihood / 1.5
    odds = np.exp(-(qaicc - qaicc.min()) / 2)
    expected = {
        "n_parameters": k,
        "log_likelihood": log_likelihood,
        "aic": 2 * k - 2 * log_likelihood,
        "aicc": penalty - 2 * log_likelihood,
        "qaicc": qaicc,
        "delta": qaicc - qaicc.min(),
        "weight": odds / odds.sum(),
    }
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected).sort_values("qaicc").rename_axis("model"), rtol=1e-10)


@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic"])
def test_the_criterion_sets_the_order(survival_models, criterion):
    table = compare(survival_models, criterion=criterion)
    values = sorted(getattr(model, f"{criterion}_") for model in survival_models.values())
    np.testing.assert_allclose(table["delta"], np.subtract(values, values[0]), atol=1e-9)
    assert table.attrs["criterion"] == criterion


def test_dippers_have_the_aicc_of_mark(shared):
    X = read_histories(shared / "data" / "dipper.csv")
    assert compare([CJS()], X=X)["aicc"].item() == pytest.approx(670.866, abs=5e-4)


def test_effective_sample_sizes():
    X = pd.DataFrame({"ch": ["11.0", "01.1", "10.0", "00.1"], "freq": [3, 2, -1, 4]})
    models = [CJS(), ClosedMultiState(), MultiPeriodStopover(arrival="~ 1", n_init=1)]
    sizes = [compare([model], X=X, criterion="aic").attrs["effective_sample_size"] for model in models]
    assert sizes == [3 * 2 + 2, 10 * 3, 3 * 2 + 2 * 2 + 1 + 4]


def test_a_list_is_named_by_what_differs(survival_models):
    models = [survival_models[name] for name in ("time", "constant", "constant")]
    assert list(compare(models).index) == ["survival(~ time)", "survival(~ 1)", "survival(~ 1) #2"]


def test_a_stopover_model_that_nobody_enters_or_leaves_ties_with_the_closed_one(size_models, two_states):
    shut = MultiPeriodStopover(ignore_states=True, fixed={"retention": 1, "arrival": {"Time > 1": 0}}, n_init=1)
    table = compare([size_models["M0"], shut.fit(two_states)])
    np.testing.assert_allclose(table["weight"], 0.5, atol=1e-6)


def test_row_order_and_pooling_do_not_make_other_data(survival_models, marked):
    pooled = CJS().fit(collapse_histories(marked[["ch"]]).iloc[::-1])
    np.testing.assert_allclose(compare([survival_models["constant"], pooled])["delta"], 0, atol=1e-8)


def _flat(**options):
    return ClosedMultiState(ignore_states=True, **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("first", "second", "change", "message"),
    [
        (_flat(), _flat(), lambda X: X.iloc[1:], "different data.*animals"),
        (_flat(), _flat(), lambda X: X.assign(ch="1" + X["ch"].str[1:]), "other histories"),
        (_flat(), _flat(), lambda X: X.assign(freq=[-1] + [1] * (len(X) - 1)), "other histories"),
        (_flat(), _flat(likelihood="conditional"), None, "full likelihood and the other is conditional"),
        (_flat(), ClosedMultiState(n_init=1), None, "ignores the states"),
        (_flat(likelihood="conditional"), CJS(ignore_states=True), None, "CJS conditions"),
        (_flat(), _flat(groups="sex"), None, "same `groups`"),
        (_flat(groups="sex"), _flat(groups="sex"), lambda X: X.assign(sex=X["sex"].to_numpy()[::-1]), "values of"),
        (CJS(ignore_states=True), CJS(ignore_states=True, missing="sex", n_init=1), None, "summed out"),
        (CJS(n_init=1), CJS(misclassification="~ 1", n_init=1, max_iter=1), None, "state at marking"),
    ],
)
def test_likelihoods_of_different_things_are_refused(two_states, first, second, change, message):
    models = {"a": first.fit(two_states), "b": second.fit(change(two_states) if change else two_states)}
    with pytest.raises(ValueError, match=f"'a' and 'b' do not compare.*{message}"):
        compare(models)


def test_differences_that_leave_the_likelihood_alone_are_accepted(two_states, marked):
    conditional = [_flat(likelihood="conditional", groups=groups) for groups in (None, "sex")]
    np.testing.assert_allclose(compare(conditional, X=two_states)["delta"], 0, atol=1e-8)
    one_state = marked.assign(ch=marked["ch"].str.replace("1", "A"))
    np.testing.assert_allclose(compare([CJS(), CJS(ignore_states=True)], X=one_state)["delta"], 0, atol=1e-8)


HISTORIES = st.lists(st.text("0AB", min_size=3, max_size=3).filter(lambda h: h != "000"), max_size=3)


@given(HISTORIES, HISTORIES, st.randoms())
def test_data_are_the_same_exactly_when_their_histories_are(first, second, random):
    def encoded(histories):
        return encode_histories(random.sample([*histories, "AB0"], len(histories) + 1))

    assert same_animals(encoded(first), encoded(first), [])
    assert same_animals(encoded(first), encoded(second), []) == (sorted(first) == sorted(second))


@pytest.mark.parametrize("changed", ["A11", "1A1", "11A"])
def test_every_occasion_tells_data_apart(changed):
    assert not same_animals(encode_histories(["AAA", "111"]), encode_histories(["AAA", changed]), [])


def test_an_unconverged_model_is_pointed_out(survival_models, marked):
    with pytest.warns(ConvergenceWarning):
        hasty = CJS(survival="~ time", max_iter=1).fit(marked)
    with pytest.warns(ConvergenceWarning, match="did not converge.*'hasty'"):
        compare({"hasty": hasty, "constant": survival_models["constant"]})


def test_bad_arguments(survival_models):
    model = survival_models["constant"]
    for models, options, error, message in [
        ([], {}, ValueError, "no models"),
        (model, {}, TypeError, "list of models"),
        ([model, "CJS"], {}, TypeError, "not str"),
        ({"new": CJS()}, {}, NotFittedError, "'new' is not fitted"),
        ([model], {"criterion": "dic"}, ValueError, "criterion must be"),
        ([model], {"c_hat": 0}, ValueError, "c_hat must be"),
        ([CJS()], {"X": ["110", "100"]}, ValueError, "aicc is undefined"),
    ]:
        with pytest.raises(error, match=message):
            compare(models, **options)


def test_likelihood_ratio(survival_models):
    reduced, general = survival_models["constant"], survival_models["time"]
    statistic = general.log_likelihood_ - reduced.log_likelihood_  # twice the gain, over a c-hat of 2
    assert likelihood_ratio_test(reduced, general, c_hat=2) == pytest.approx((statistic, 3, chi2.sf(statistic, 3)))
    with pytest.raises(ValueError, match="simpler model first"):
        likelihood_ratio_test(general, reduced)


def test_likelihood_ratio_refuses_what_cannot_be_nested(survival_models, marked):
    flood = CJS(survival="~ I(Time == 2)").fit(marked)
    with pytest.raises(ValueError, match="fits worse"):
        likelihood_ratio_test(flood, CJS(survival="~ sex + weight").fit(marked))
    with pytest.raises(ValueError, match="different data"):
        likelihood_ratio_test(CJS().fit(marked[1:]), survival_models["time"])


@pytest.mark.filterwarnings("ignore:Some estimates lie on a boundary")
def test_likelihood_ratio_warns_of_a_null_on_the_boundary(size_models, two_states):
    with pytest.warns(EstimabilityWarning, match="rough guide"):
        likelihood_ratio_test(size_models["M0"], _flat(heterogeneity="beta", n_init=1).fit(two_states))
