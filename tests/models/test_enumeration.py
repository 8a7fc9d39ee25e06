"""Every option against an enumeration of hidden paths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from models.scenarios import PROFILES, SCENARIOS, quietly


def each(*words):
    names = [name for name in SCENARIOS if not words or any(word in name for word in words)]
    return pytest.mark.parametrize("scenario", [SCENARIOS[name] for name in names], ids=names)


def assert_table(table, by, expected):
    found = dict(zip(table[list(by)].itertuples(index=False, name=None), table["estimate"], strict=True))
    assert len(found) == len(table) and {key for key, value in expected.items() if value} <= set(found)
    assert found == pytest.approx({key: expected.get(key, 0.0) for key in found}, rel=1e-6, abs=1e-9)


@each()
def test_likelihood(scenario):
    expected = [scenario.log_prob_given_seen(row) for row in scenario.X.to_dict("records")]
    assert scenario.model.score_samples(scenario.X) == pytest.approx(expected, abs=1e-6)
    assert scenario.model.score(scenario.X) == pytest.approx(np.average(expected, weights=scenario.X["freq"].abs()))
    assert scenario.model.log_likelihood_ == pytest.approx(scenario.log_likelihood(), abs=1e-5)


@each()
def test_probabilities_of_all_histories_sum_to_one(scenario):
    everything = pd.DataFrame({"ch": scenario.histories}).merge(PROFILES[:2], how="cross")
    chance = pd.Series(np.exp(scenario.model.score_samples(everything)))
    given = [everything["sex"]]
    if scenario.kind == "cjs":
        # What is conditioned on: the occasion of marking, and the state unless that is uncertain.
        pattern = r"^([0.]*)" if "unknown_state" in scenario.options else r"^([0.]*.)"
        given.append(everything["ch"].str.extract(pattern)[0])
    if "missing" in scenario.options:  # the covariate's level is part of the outcome
        chance += np.exp(scenario.model.score_samples(everything.assign(ringed=np.roll(everything["ringed"], 1))))
    assert chance.groupby(given).sum().to_numpy() == pytest.approx(1.0, abs=1e-9)


@each("closed", "stopover")
def test_abundance(scenario):
    for by in scenario.by:
        assert_table(quietly(scenario.model.predict_abundance, by=list(by)), by, scenario.abundance(by))


@each("cjs")
def test_abundance_is_captures_over_p(scenario):
    (by,) = scenario.by
    table = quietly(scenario.model.predict_abundance, by=list(by))
    unsampled = table["time"].isin([k + 1 for k, allowed in enumerate(scenario.codes) if not allowed])
    assert table["estimate"][unsampled].isna().all()
    assert_table(table[~unsampled], by, scenario.captures_over_p(by))


@each("skipping")
def test_abundance_tells_alive_from_attending(scenario):
    by = ["period", "tenure"]
    alive, attending = (quietly(scenario.model.predict_abundance, by=by, alive=alive) for alive in (True, False))
    assert_table(alive, by, scenario.abundance(by, alive=True))
    assert (alive["estimate"] > attending["estimate"] + 0.01).tolist() == (alive["tenure"] > 0).tolist()


@each("one period", "stopover: groups")
def test_stopover_duration(scenario):
    # An occasion stands for half of the interval on each side, or at the end of a period for the one it has.
    widths = [0.5, 0.5, 1, 1.5, 2] if "occasions" in scenario.options else [1, 1.5, 1.25, 0.75, 1]
    for row in quietly(scenario.model.stopover_duration).to_dict("records"):
        animal = scenario.animal(scenario.X[scenario.X["sex"] == row.get("sex", "f")].iloc[0])
        stays = [
            (path.chance, sum(widths[k] for k, cell in path.cells.items() if cell["period"] == row["period"]))
            for path in animal.paths
        ]
        chances, lengths = np.transpose([stay for stay in stays if stay[1]])
        assert row["estimate"] == pytest.approx(np.average(lengths, weights=chances))


@each("three classes", "cjs: uncertain", "summed-out", "by tenure")
def test_simulated_histories_follow_the_model(scenario):
    simulated = pd.concat([scenario.model.simulate(seed) for seed in range(40)])
    assert (simulated["freq"] == 1).all()
    simulated = simulated[simulated["sex"] == "f"]
    if scenario.kind == "cjs":
        simulated = simulated[~simulated["ch"].str.startswith("0")]
    histories = [h for h in scenario.histories if scenario.kind != "cjs" or h[0] != "0"]
    rows = [{**PROFILES.iloc[0], "ch": history, "freq": 1} for history in histories]
    chance = np.exp([scenario.log_prob_given_seen(row) for row in rows])
    counts = simulated["ch"].value_counts().reindex(histories, fill_value=0).to_numpy()
    assert counts.sum() == len(simulated)
    expected = len(simulated) * chance / chance.sum()
    pool = np.where(expected < 5, 0, np.arange(len(counts)) + 1)
    pooled = pd.DataFrame({"counts": counts, "expected": expected}).groupby(pool).sum()
    assert len(pooled) > 5 and stats.chisquare(pooled["counts"], pooled["expected"]).pvalue > 1e-3
