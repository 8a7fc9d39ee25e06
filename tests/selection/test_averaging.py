import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from tfpcr.estimators import CJS, ClosedMultiState, EstimabilityWarning, ModelAverage


def by_hand(models, rows, c_hat=1.0):
    """Burnham and Anderson's mean and unconditional error, from each model's row."""
    weights = np.exp([-(model.aicc_ - models[0].aicc_) / 2 for model in models])
    estimates, errors = (np.array([row[column] for row in rows]) for column in ("estimate", "se"))
    mean = np.average(estimates, weights=weights)
    return mean, np.sqrt(np.average(c_hat * errors**2 + (estimates - mean) ** 2, weights=weights))


def test_estimates_are_averaged_over_the_cells_of_all_models(survival_models):
    models = [survival_models[name] for name in ("constant", "sex", "trend", "weight")]
    table = ModelAverage(models, criterion="aicc", c_hat=2).estimates("survival")
    assert len(table) == len(table.drop_duplicates(["sex", "Time", "weight"])) == 2 * 4 * 5
    for cell in table.iloc[::7].to_dict("records"):
        newdata = {key: [cell[key]] for key in ("sex", "Time", "weight")}
        mean, se = by_hand(models, [model.estimates("survival", newdata).iloc[0] for model in models], 2)
        assert (cell["estimate"], cell["se"]) == pytest.approx((mean, se))
        reach = 1.959964 * se / (mean * (1 - mean))
        assert (cell["lower"], cell["upper"]) == pytest.approx(expit(logit(mean) + np.array([-reach, reach])), abs=1e-3)


def test_only_cells_that_exist_are_reported(marked):
    rain = pd.DataFrame({"time": [1, 2, 3, 4], "rain": [0.0, 5.0, 1.0, 0.0]})
    formulas = ["~ time", "~ Time", "~ Age", "~ rain"]
    table = ModelAverage([CJS(survival=f, design_data=rain) for f in formulas], X=marked).estimates("survival")
    expected = [(t, t, age, rain["rain"][t - 1]) for t in range(1, 5) for age in range(t)]
    assert sorted(table[["time", "Time", "Age", "rain"]].itertuples(index=False, name=None)) == expected


def test_newdata_keeps_its_rows(survival_models):
    models = [survival_models[name] for name in ("sex", "weight")]
    newdata = pd.DataFrame({"sex": ["m", "f", "m"], "weight": [25.5, 17.0, 17.0]})
    table = ModelAverage(models).estimates("survival", newdata)
    pd.testing.assert_frame_equal(table[["sex", "weight"]], newdata)
    for position, row in table.iterrows():
        rows = [model.estimates("survival", newdata).iloc[position] for model in models]
        assert (row["estimate"], row["se"]) == pytest.approx(by_hand(models, rows))


def test_abundance(size_models, two_states):
    models, average = list(size_models.values()), pickle.loads(pickle.dumps(ModelAverage(size_models)))
    mean, se = by_hand(models, [model.predict_abundance(by=[]).iloc[0] for model in models])
    total = average.predict_abundance(by=[]).iloc[0]
    assert (total["estimate"], total["se"]) == pytest.approx((mean, se))
    unseen = mean - len(two_states)
    factor = np.exp(1.959964 * np.sqrt(np.log1p(se**2 / unseen**2)))
    assert total["lower"] == pytest.approx(len(two_states) + unseen / factor)
    assert total["upper"] >= len(two_states) + unseen * factor - 1e-4
    np.testing.assert_allclose(average.predict_abundance()["estimate"], [mean] * 4)


def test_one_model_averages_to_itself(survival_models, size_models):
    model = survival_models["time"]
    pd.testing.assert_frame_equal(ModelAverage([model]).estimates("survival"), model.estimates("survival"))
    model = size_models["Mt"]
    pd.testing.assert_frame_equal(ModelAverage([model]).predict_abundance(by=[]), model.predict_abundance(by=[]))


def test_a_confounded_estimate_is_not_averaged_silently(marked):
    average = ModelAverage({"full": CJS(survival="~ time", capture="~ time"), "time": CJS(survival="~ time")}, X=marked)
    with pytest.warns(EstimabilityWarning, match="1 of these 4 values are not estimable in 'full'"):
        table = average.estimates("survival")
    assert table["se"].isna().tolist() == table["upper"].isna().tolist() == [False, False, False, True]


def test_a_boundary_does_not_give_an_interval_of_no_width():
    average = ModelAverage([CJS(), CJS(survival="~ Time")], X=["11100", "11000", "01111", "00110", "01000"] * 4)
    row = average.estimates("capture").iloc[0]
    assert row["estimate"] == pytest.approx(1, abs=1e-5)
    assert row["lower"] < 0.5


def test_parameters_that_differ_in_meaning_are_refused(marked, two_states):
    with pytest.raises(ValueError, match="not the same thing"):
        ModelAverage([CJS(), CJS(intervals=[2, 2, 2, 2])], X=marked).estimates("survival")
    models = [ClosedMultiState(ignore_states=True, heterogeneity=kind, n_init=1) for kind in (None, "beta")]
    with pytest.raises(ValueError, match="no parameter 'correlation'"):
        ModelAverage(models, X=two_states).estimates("correlation")
