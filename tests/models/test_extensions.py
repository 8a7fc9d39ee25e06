"""The five generalisations: truth recovered from the oracle's data, the plain model as a limit, and redundancy.

That they equal an enumeration and sum to one is in test_enumeration.py.
"""

from collections import Counter
from functools import cache

import numpy as np
import pytest
from scipy.special import expit
from tfpcr.estimators import EstimabilityWarning

from models.oracle import Animal, as_frame, truth
from models.scenarios import ESTIMATORS, quietly

SIZE = 100_000
CLOSED_PERIODS = {"retention": 1, "arrival": {"Time > 1": 0}}


def in_b(chance, key="state"):
    """A share over the states A and B, from the chance of B."""
    return lambda v: chance(v) if v[key] == "B" else 1 - chance(v)


def leaving(chance):
    """A share over two destinations, from the chance of the other one."""
    return lambda v: chance(v) if v["to"] != v["state"] else 1 - chance(v)


def by_state(a, b):
    return lambda v: a if v["state"] == "A" else b


PLAIN = {
    "capture": 0.6,
    "survival": 0.75,
    "retention": 0.7,
    "initial": in_b(lambda v: 0.35),
    "transition": leaving(by_state(0.2, 0.35)),
}
UNCERTAIN = {"identification": by_state(0.9, 0.6), "misclassification": leaving(lambda v: 0.1)}
RECORDING = {"unknown_state": "U", "identification": "~ state", "misclassification": "~ 1"}
# Name: the estimator, occasions, states, its arguments, and the truth where it is not PLAIN.
STUDIES = {
    "richer dependence": (
        "stopover",
        6,
        "AB",
        {
            "occasions": [3, 3],
            "arrival": "~ tenure",
            "retention": "~ state + tenure",
            "capture": "~ tenure",
            "initial": "~ tenure",
            "transition": "~ time + age + tenure",
        },
        {
            "recruitment": 0.5,
            "arrival": lambda v: [[0.4, 0.3, 0.3], [0.7, 0.15, 0.15]][v["tenure"]][v["time"] - 1],
            "retention": lambda v: expit(0.4 + 0.8 * (v["state"] == "B") + 0.5 * v["tenure"]),
            "capture": lambda v: [0.5, 0.7][v["tenure"]],
            "initial": in_b(lambda v: [0.3, 0.6][v["tenure"]]),
            "transition": leaving(lambda v: expit(-1.5 + 0.5 * v["time"] - 0.8 * v["age"] + 0.6 * v["tenure"])),
        },
    ),
    "last state": (
        "stopover",
        6,
        "AB",
        {"occasions": [2, 2, 2], "initial": "~ last_state"},
        {
            "recruitment": 1 / 3,
            "arrival": lambda v: [0.7, 0.3][v["time"] - 1],
            "initial": in_b(lambda v: {"recruit": 0.4, "A": 0.1, "B": 0.8}[v["last_state"]]),
        },
    ),
    "skipped periods": (
        "stopover",
        10,
        "A",
        {"occasions": [2] * 5, "skip": "~ 1", "resume": "~ 1", "fixed": CLOSED_PERIODS},
        {"recruitment": 0.2, "arrival": lambda v: float(v["time"] == 1), "retention": 1.0, "skip": 0.3, "resume": 0.55},
    ),
    "uncertain states, closed": ("closed", 4, "AB", RECORDING, UNCERTAIN),
    "uncertain states, cjs": ("cjs", 4, "AB", RECORDING, UNCERTAIN),
    "uncertain states, stopover": ("stopover", 4, "AB", RECORDING, {**UNCERTAIN, "arrival": 0.25}),
    "Poisson dwell": ("cjs", 6, "AB", {"dwell": "poisson"}, {"dwell_mean": by_state(1.2, 2.5), "transition": None}),
    "negative-binomial dwell": (
        "closed",
        6,
        "AB",
        {"dwell": "negative-binomial"},
        {"dwell_mean": by_state(1.2, 2.5), "dwell_dispersion": 0.4, "transition": None},
    ),
}


@cache
def simulated(name):
    kind, length, states, options, values = STUDIES[name]
    value, random = truth(**{**PLAIN, **values}), np.random.default_rng(0)
    markings = [None] if kind != "cjs" else [(k, state) for k in (0, 1) for state in states]
    animals = [Animal(kind, length, list(states), value, options, marking=marking) for marking in markings]
    return animals[0], as_frame(sum((animal.draw(SIZE // len(animals), random) for animal in animals), Counter()))


def fit(name, X=None, **changes):
    kind, _, _, options, _ = STUDIES[name]
    return ESTIMATORS[kind](**{**options, "n_init": 1, **changes}).fit(simulated(name)[1] if X is None else X)


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.filterwarnings("error::UserWarning")
def test_recovers_the_truth(name):
    animal, model = simulated(name)[0], fit(name)
    for parameter in model.coef_.index.get_level_values("parameter").unique().drop("unseen", errors="ignore"):
        for row in model.estimates(parameter).to_dict("records"):
            assert row["se"] < 0.03
            assert row["estimate"] == pytest.approx(animal.value(parameter, row), abs=4 * row["se"]), (parameter, row)
    if animal.kind != "cjs":
        size = model.predict_abundance(by=[]).iloc[0]
        assert abs(size["estimate"] - SIZE) < 4 * size["se"] < 0.03 * SIZE


def test_skipping_recovers_the_numbers_alive_and_attending():
    animal, model = simulated("skipped periods")[0], fit("skipped periods")
    for alive in (False, True):
        expected = animal.presence("." * 10, ["period"], alive=alive)
        found = model.predict_abundance(alive=alive)["estimate"]
        assert list(found) == pytest.approx([SIZE * expected[period,] for period in range(1, 6)], rel=0.02)


EVEN_DWELLS = {"dwell_dispersion": 1}  # a negative binomial of dispersion 1 is the geometric distribution


@pytest.mark.parametrize(
    ("name", "switched_off", "plain"),
    [
        (
            "richer dependence",
            {"capture": "~ I(Tenure > 9)", "retention": "~ state", "fixed": {"retention": {"Tenure >= 0": 0.7}}},
            {"capture": "~ 1", "retention": "~ 1", "fixed": {"retention": 0.7}},
        ),
        (
            "last state",
            {"fixed": {"initial": {f"last_state == '{last}' and state == 'B'": 0.4 for last in ("recruit", "A", "B")}}},
            {"initial": "~ 1", "fixed": {"initial": {"state == 'B'": 0.4}}},
        ),
        ("skipped periods", {"fixed": {**CLOSED_PERIODS, "skip": 0, "resume": 0.5}}, {"skip": None, "resume": None}),
        ("negative-binomial dwell", {"fixed": EVEN_DWELLS}, {"dwell": None}),
        (
            "negative-binomial dwell",
            {"fixed": {"dwell_dispersion": 0}},
            {"dwell": "poisson"},
        ),
    ],
    ids=["tenure", "last state", "skip", "geometric", "poisson"],
)
def test_switched_off_it_is_the_plain_model(name, switched_off, plain):
    if name == "richer dependence":
        rest = {"arrival": "~ 1", "initial": "~ 1"}
        switched_off = {**rest, "transition": "~ I(Age > 9) + I(Dwell > 9)", **switched_off}
        plain = {**rest, "transition": "~ 1", **plain}
    assert_same_fit(fit(name, **switched_off), fit(name, **plain))


@pytest.mark.parametrize("kind", ["closed", "cjs", "stopover"])
def test_states_recorded_without_fault_are_the_plain_model(kind):
    name = f"uncertain states, {kind}"
    X = simulated(name)[1].assign(ch=lambda frame: frame["ch"].str.replace("U", "A"))
    certain = fit(name, X, fixed={"identification": 1, "misclassification": 0})
    plain = fit(name, X, unknown_state=None, misclassification=None, identification="~ 1")
    if kind != "cjs":
        return assert_same_fit(certain, plain)
    # With uncertain states CJS also models the state at marking, which is now a binomial of its own.
    marked = X.groupby(X["ch"].str.lstrip("0").str[0])["freq"].sum()
    extra = marked @ np.log(marked / marked.sum())
    assert certain.log_likelihood_ == pytest.approx(plain.log_likelihood_ + extra, abs=1e-5)
    assert certain.coef_[plain.coef_.index].to_numpy() == pytest.approx(plain.coef_.to_numpy(), abs=1e-5)


def assert_same_fit(first, second):
    assert first.log_likelihood_ == pytest.approx(second.log_likelihood_, abs=1e-5)
    assert first.n_parameters_ == second.n_parameters_
    assert first.population_size_ == pytest.approx(second.population_size_, rel=1e-6)


def part(name, occasions):
    X = simulated(name)[1].assign(ch=lambda frame: frame["ch"].map(lambda ch: "".join(ch[k] for k in occasions)))
    return X[X["ch"].str.strip("0") != ""]


@pytest.mark.parametrize(
    ("name", "occasions", "changes", "culprit"),
    [
        # With one occasion a period, a returning animal that was missed looks like one that died.
        ("richer dependence", [0, 3], {"occasions": [1, 1]}, "capture"),
        # ...and a state that is rare looks like one that is hard to catch.
        (
            "last state",
            [0, 2],
            {"occasions": [1, 1], "capture": "~ state * period", "likelihood": "conditional"},
            "initial",
        ),
        # Over two periods, staying away looks like dying.
        ("skipped periods", range(4), {"occasions": [2, 2]}, "skip"),
        # Over two occasions, a wrong state looks like a move.
        ("uncertain states, closed", range(2), {"identification": "~ 1"}, "misclassification"),
        # One interval shows only the chance of the shortest stay.
        ("negative-binomial dwell", range(2), {}, "dwell_dispersion"),
    ],
)
def test_is_flagged_where_it_is_not_identifiable(name, occasions, changes, culprit):
    with pytest.warns(EstimabilityWarning) as caught:
        model = fit(name, part(name, occasions), **changes)
    assert any("confounded" in str(warning.message) for warning in caught)
    assert culprit in model.confounded_.get_level_values("parameter")
    assert model.n_parameters_ < len(model.coef_)
    assert quietly(model.estimates, culprit)["se"].isna().any()
