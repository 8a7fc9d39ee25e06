import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from tfpcr.estimators import CJS, ClosedMultiState, EstimabilityWarning, MultiPeriodStopover, simulation_study
from tfpcr.estimators.selection import _batch_fits

from tfpcr.distributions import ClosedHistory, MultiPeriodHistory, Population, StopoverHistory

MOVES = np.array([[0.8, 0.2], [0.3, 0.7]])
CLOSED = ClosedHistory(np.array([[0.3, 0.6]]), np.array([0.25, 0.75]), MOVES[None], num_steps=4)
M0 = ClosedMultiState(ignore_states=True)
MODELS = {"M0": M0, "Mh": ClosedMultiState(capture="~ state", n_init=2)}


def rows_of(study, model, quantity, dataset=None):
    table = study.estimates.query("model == @model and quantity == @quantity")
    return table if dataset is None else table[table["dataset"] == dataset]


@pytest.fixture(scope="module")
def closed():
    options = {"population_size": 300, "by": ["time", "state"], "batch_size": 40, "random_state": 1}
    return simulation_study(CLOSED, MODELS, 60, **options)


@pytest.mark.filterwarnings("ignore::tfpcr.estimators.EstimabilityWarning")
@pytest.mark.parametrize("dataset", [0, 59])
def test_batches_give_what_fit_gives(closed, dataset):
    for name, model in MODELS.items():
        model = clone(model).fit(closed.dataset(dataset))
        fit = closed.fits.query("model == @name and dataset == @dataset").iloc[0]
        assert fit["log_likelihood"] == pytest.approx(model.log_likelihood_, abs=1e-6)
        assert fit["n_seen"] == closed.dataset(dataset)["freq"].sum()
        assert rows_of(closed, name, "population_size", dataset)["estimate"].item() == pytest.approx(
            model.population_size_, rel=1e-5
        )
    for quantity, table in [("abundance", model.predict_abundance()), ("transition", model.estimates("transition"))]:
        np.testing.assert_allclose(rows_of(closed, "Mh", quantity, dataset)["estimate"], table["estimate"], rtol=1e-4)


def test_parameters_meet_their_true_values(closed):
    assert rows_of(closed, "Mh", "capture", 0)["truth"].tolist() == [0.3, 0.6]
    assert rows_of(closed, "Mh", "transition", 0)["truth"].tolist() == MOVES.ravel().tolist()
    assert rows_of(closed, "M0", "capture")["truth"].isna().all()
    assert rows_of(closed, "M0", "abundance").empty


def test_true_abundance_is_the_binomial_number_really_there(closed):
    truth = (
        rows_of(closed, "Mh", "abundance").query("state == '1'").pivot(index="dataset", columns="time", values="truth")
    )
    share = np.array([([0.25, 0.75] @ np.linalg.matrix_power(MOVES, k))[0] for k in range(4)])
    scores = ((truth - 300 * share) / np.sqrt(300 * share * (1 - share))).to_numpy(float)
    assert np.abs(scores.mean(axis=0)).max() < 3.5 / np.sqrt(60)
    assert scores.std() == pytest.approx(1, abs=0.2)
    caught = [(X := closed.dataset(number)).loc[X["ch"].str[0] == "1", "freq"].sum() for number in range(60)]
    assert np.corrcoef(caught, truth[1])[0, 1] > 0.25  # 0.49 in theory, and 0 for a count drawn on its own


def test_summary_by_hand(closed):
    errors = rows_of(closed, "Mh", "population_size")["estimate"].to_numpy() - 300
    row = closed.summary().query("model == 'Mh' and quantity == 'population_size'").iloc[0]
    expected = {
        "n_fits": 60,
        "n_failed": 0,
        "bias": errors.mean(),
        "bias_se": errors.std(ddof=1) / np.sqrt(60),
        "relative_bias": errors.mean() / 300,
        "median_bias": np.median(errors),
        "sd": errors.std(ddof=1),
        "iqr": np.subtract(*np.percentile(errors, [75, 25])),
        "rmse": np.sqrt(np.mean(errors**2)),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert abs(row["bias"]) < 3.5 * row["bias_se"]


def test_results_follow_the_seed_and_not_the_workers():
    def run(**options):
        return simulation_study(Population(CLOSED, 80.0), {"M0": M0}, 6, batch_size=2, **options)

    serial, parallel = run(random_state=3), run(random_state=3, n_jobs=2)
    pd.testing.assert_frame_equal(parallel.estimates, serial.estimates, check_exact=True)
    pd.testing.assert_frame_equal(parallel.histories, serial.histories)
    assert serial.fits["log_likelihood"].nunique() == 6
    assert not run(random_state=4).fits.equals(serial.fits)


def test_failed_fits_are_counted_and_left_out():
    models = {"M0": M0, "hasty": clone(M0).set_params(max_iter=1), "HT": clone(M0).set_params(likelihood="conditional")}
    rare = ClosedHistory(np.array([[0.08]]), num_steps=4)
    with pytest.warns(FitFailedWarning, match="of 40 for M0"):
        study = simulation_study(rare, models, 40, population_size=6, random_state=0)
    captures = [study.dataset(number)["ch"].str.count("1") for number in range(40)]
    empty, no_recapture = sum(c.empty for c in captures), sum(c.max() == 1 for c in captures if len(c))
    failures = study.failures()
    assert empty > 0 and (failures["no animals"] == empty).all()
    assert failures.loc["HT", "N unbounded"] == no_recapture > 0
    assert failures.loc["hasty", "not converged"] > 0
    row = study.summary().query("model == 'HT' and quantity == 'population_size'").iloc[0]
    assert (row["n_failed"], row["n_fits"]) == (empty + no_recapture, 40 - empty - no_recapture)
    assert row["mean"] < 100


@pytest.mark.filterwarnings("ignore::tfpcr.estimators.EstimabilityWarning")
def test_periods_of_unequal_length_fitted_together_and_apart():
    periods = [
        StopoverHistory(np.full(k, 1 / k), np.array([[[0.8]]]), np.array([[[p]]]), np.ones(1), np.ones((1, 1, 1)))
        for k, p in [(4, 0.5), (3, 0.7)]
    ]
    truth = MultiPeriodHistory(np.array([0.6, 0.4]), np.array([[0.5]]), periods)
    apart = MultiPeriodStopover(arrival="~ 0", n_init=1)
    models = {"apart": apart, "together": clone(apart).set_params(occasions=[4, 3], capture="~ period")}
    study = simulation_study(truth, models, 12, population_size=1000, per_period=["apart"], random_state=0)
    for name in models:
        assert rows_of(study, name, "capture", 0)["truth"].tolist() == [0.5, 0.7]
        means = rows_of(study, name, "abundance").groupby("period")[["truth", "estimate"]].mean()
        np.testing.assert_allclose(means, [[600, 600], [700, 700]], rtol=0.04)
    assert rows_of(study, "together", "survival", 0)["truth"].item() == 0.5
    second = clone(apart).fit(study.dataset(5).assign(ch=lambda X: X["ch"].str[4:]).query("ch != '000'"))
    assert rows_of(study, "apart", "abundance", 5)["estimate"].iloc[1] == pytest.approx(
        second.population_size_, rel=1e-5
    )


def test_a_fitted_model_as_the_truth_with_another_size(size_models):
    truth = size_models["Mt"]
    summary = simulation_study(truth, {"Mt": truth}, 30, population_size=1000, random_state=0).summary()
    np.testing.assert_allclose(summary["truth"], [1000, *truth.estimates("capture")["estimate"]])
    assert (summary["bias"].abs() < 4 * summary["bias_se"]).all()


def test_cjs_with_covariates_and_a_confounded_rival(survival_models):
    truth, newdata = survival_models["weight"], {"weight": [15.0, 25.0]}
    models = {"weight": truth, "full": CJS(survival="~ time", capture="~ time")}
    with pytest.warns(EstimabilityWarning, match="full: survival"):
        study = simulation_study(truth, models, 4, newdata=newdata, random_state=0)
    rows = rows_of(study, "weight", "survival", 3)
    np.testing.assert_allclose(rows["truth"], truth.estimates("survival", newdata)["estimate"])
    refitted = clone(truth).fit(study.dataset(3))
    np.testing.assert_allclose(rows["estimate"], refitted.estimates("survival", newdata)["estimate"], rtol=1e-5)
    assert rows_of(study, "full", "survival", 0)["confounded"].tolist() == [False, False, False, True]


def test_groups_and_smaller_pools(two_states, monkeypatch):
    truth = clone(M0).set_params(groups="sex", capture="~ sex").fit(two_states)
    monkeypatch.setattr(_batch_fits, "_ROWS_PER_SET_UP", 1)
    monkeypatch.setattr(_batch_fits, "_is_wasteful", lambda model, owner: owner.max() > 1)
    study = simulation_study(truth, {"sex": truth}, 5, by=["sex"], random_state=0)
    rows = rows_of(study, "sex", "abundance", 4)
    np.testing.assert_allclose(rows["truth"], truth.predict_abundance(by="sex")["estimate"].round())
    expected = clone(truth).fit(study.dataset(4)).predict_abundance(by="sex")
    np.testing.assert_allclose(rows["estimate"], expected["estimate"], rtol=1e-5)


def test_bad_arguments(survival_models):
    for options, error, message in [
        ({"population_size": None}, ValueError, "say how many"),
        ({"population_size": 10.5}, ValueError, "whole number"),
        ({"n_datasets": 0}, ValueError, "n_datasets must be"),
        ({"truth": "M0"}, TypeError, "truth must be"),
        ({"truth": ClosedHistory(np.full((2, 4, 1), 0.3))}, ValueError, "batch shape"),
        ({"truth": survival_models["sex"]}, ValueError, "cannot change a fitted model"),
        ({"truth": ClosedHistory(np.zeros((4, 1)))}, ValueError, "no data set had an animal"),
        ({"models": [M0]}, TypeError, "dict of estimators"),
        ({"models": {"M0": ClosedMultiState}}, TypeError, "must be a CJS"),
        ({"per_period": ["Mt"]}, ValueError, "per_period names 'Mt'"),
        ({"parameters": ["captur"]}, ValueError, "'captur'"),
        ({"by": ["pond"]}, ValueError, "by cannot use 'pond'"),
    ]:
        with pytest.raises(error, match=message):
            simulation_study(
                **{"truth": CLOSED, "models": {"M0": M0}, "n_datasets": 2, "population_size": 50, **options}
            )


@pytest.mark.examples
@pytest.mark.parametrize(("name", "models", "figures"), [("closed", 9, 3), ("stopover", 2, 1)])
def test_the_papers_studies_in_quick_mode(tmp_path, name, models, figures):
    script = Path(__file__).parents[2] / "examples" / f"{name}_study.py"
    subprocess.run([sys.executable, script, tmp_path, "--quick"], check=True)
    summary = pd.read_csv(tmp_path / f"{name}-summary.csv")
    assert summary["model"].nunique() == models
    assert summary.query("quantity == 'population_size'")["median_bias"].abs().max() < 30
    assert len(list(tmp_path.glob("*.png"))) == figures
