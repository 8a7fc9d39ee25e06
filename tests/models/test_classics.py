"""Named models, each against its textbook likelihood written out and maximised with SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats
from scipy.special import betaln, expit, gammaln, softmax
from sklearn.base import clone
from tfpcr.estimators import CJS, ClosedMultiState, MultiPeriodStopover

from models.scenarios import quietly
from tfpcr.data import infer_intervals, infer_occasions


def matrix(X):
    return np.array([[code != "0" for code in history] for history in X["ch"]])


def ends(seen):
    return seen.argmax(axis=1), seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)


def maximum(log_likelihood, start):
    found = optimize.minimize(lambda x: -log_likelihood(x), start, method="BFGS", jac="3-point")
    return found.x, -found.fun


def full(probabilities, log_unseen):
    """The full likelihood, from the probabilities of the histories and then of the zero history."""
    seen, unseen = len(probabilities) - 1, np.exp(log_unseen)
    orderings = gammaln(seen + unseen + 1) - gammaln(unseen + 1)
    return orderings + np.log(probabilities[:-1]).sum() + unseen * np.log(probabilities[-1])


def with_zero_history(X):
    return np.pad(matrix(X), [(0, 1), (0, 0)])


def cjs_probabilities(seen, phi, p):
    """By the recursion for never being seen again; ``phi [n, K - 1]`` and ``p [n, K]`` broadcast."""
    (first, last), k = ends(seen), np.arange(seen.shape[1] - 1)
    phi, p = np.broadcast_to(phi, seen[:, 1:].shape), np.broadcast_to(p, seen.shape)
    chi = np.ones(seen.shape)
    for t in k[::-1]:
        chi[:, t] = 1 - phi[:, t] + phi[:, t] * (1 - p[:, t + 1]) * chi[:, t + 1]
    steps = np.where((first[:, None] <= k) & (k < last[:, None]), phi * np.where(seen, p, 1 - p)[:, 1:], 1.0)
    return steps.prod(axis=1) * chi[np.arange(len(seen)), last]


def stopover_probabilities(seen, beta, phi, p):
    """Pledger et al. (2009): a sum over arrival b and departure d, with ``phi(time, age)``."""
    total, length = 0.0, seen.shape[1]
    for b in range(length):
        for d in range(b, length):
            stay = np.prod([phi(k, k - b) for k in range(b, d)]) * (1 - phi(d, d - b) if d < length - 1 else 1)
            inside = seen[:, b : d + 1].sum(axis=1)
            total += beta[b] * stay * p**inside * (1 - p) ** (d + 1 - b - inside) * (inside == seen.sum(axis=1))
    return total


def test_popan(dipper):
    seen = with_zero_history(dipper)

    def log_likelihood(x):
        return full(stopover_probabilities(seen, softmax([0, *x[:6]]), lambda k, a: expit(x[6]), expit(x[7])), x[8])

    x, best = maximum(log_likelihood, [1, 1, 1, 1, 1, 1, 0, 2, 2])
    model = MultiPeriodStopover(n_init=1).fit(dipper)
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-5)
    assert model.population_size_ == pytest.approx(294 + np.exp(x[8]), rel=1e-4)
    assert list(model.estimates("arrival")["estimate"]) == pytest.approx(softmax([0, *x[:6]]), abs=1e-4)


def test_pledgers_stopover_model_and_its_mean_duration(dipper):
    seen = with_zero_history(dipper)

    def parts(x):
        return softmax([0, *[x[0]] * 6]), lambda k, a: expit(x[1] + x[2] * a)

    def duration(x):
        beta, phi = parts(x)
        return sum(beta[b] * np.prod([phi(0, a) for a in range(stay)]) for b in range(7) for stay in range(7 - b))

    x, best = maximum(lambda x: full(stopover_probabilities(seen, *parts(x), expit(x[3])), x[4]), [0, 0, 0, 2, 2])
    model = MultiPeriodStopover(arrival="~ 1", retention="~ Age", n_init=1).fit(dipper)
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-5)
    slope = optimize.approx_fprime(x, duration, 1e-6)
    found = model.stopover_duration().iloc[0]
    assert found["estimate"] == pytest.approx(duration(x), rel=1e-4)
    assert found["se"] == pytest.approx(np.sqrt(slope @ model.covariance_.to_numpy() @ slope), rel=1e-3)


def test_closed_robust_design(read):
    X = read("mvole.csv")
    captures = with_zero_history(X).reshape(-1, 6, 5).sum(axis=2)

    def log_likelihood(x):
        recruitment, survival, p = softmax([0, *x[:5]]), expit(x[5]), expit(x[6])
        total = 0.0
        for b, d in zip(*np.triu_indices(6), strict=True):
            inside = captures[:, b : d + 1].sum(axis=1)
            life = recruitment[b] * survival ** (d - b) * (1 - survival * (d < 5))
            total += life * p**inside * (1 - p) ** (5 * (d + 1 - b) - inside) * (inside == captures.sum(axis=1))
        return full(total, x[7])

    best = maximum(log_likelihood, np.zeros(8))[1]
    for arrival in ({"Time > 1": 0}, {"time == 1": 1}):
        model = MultiPeriodStopover(occasions=[5] * 6, fixed={"retention": 1, "arrival": arrival}, n_init=1).fit(X)
        assert (model.log_likelihood_, model.n_parameters_) == (pytest.approx(best, abs=1e-5), 8)


def test_a_stopover_model_without_comings_and_goings_is_closed(hare):
    closed = ClosedMultiState(capture="~ time").fit(hare)
    fixed = {"retention": 1, "arrival": {"Time > 1": 0}}
    stopover = MultiPeriodStopover(capture="~ time", fixed=fixed, n_init=1).fit(hare)
    assert stopover.aic_ == pytest.approx(closed.aic_, abs=1e-6)
    assert stopover.coef_se_.to_numpy() == pytest.approx(closed.coef_se_.to_numpy(), rel=1e-4)


@pytest.mark.parametrize(
    ("heterogeneity", "likelihood"),
    [("beta", "conditional"), ("binomial-beta", "full"), ("logit-normal", "conditional")],
)
def test_continuous_heterogeneity(read, heterogeneity, likelihood):
    X = read("cottontail.csv")
    model = quietly(ClosedMultiState(heterogeneity=heterogeneity, likelihood=likelihood, n_init=1).fit, X)
    y, p = with_zero_history(X).sum(axis=1), model.estimates("capture")["estimate"].to_numpy()
    if heterogeneity == "logit-normal":
        mean, sd = model.coef_["capture"]
        assert sd > 0 and p == pytest.approx([expit(mean)])

        def given_score(z):
            return expit(mean + sd * z) ** y * expit(-mean - sd * z) ** (18 - y) * stats.norm.pdf(z)

        chance = integrate.quad_vec(given_score, -10, 10, epsabs=0, epsrel=1e-12)[0]
    else:
        size = 1 / model.estimates("correlation")["estimate"].iloc[-1] - 1
        a, b = p[-1] * size, (1 - p[-1]) * size
        chance = np.exp(betaln(a + y, b + 18 - y) - betaln(a, b))
    if heterogeneity == "binomial-beta":
        chance = model.estimates("mixture")["estimate"] @ np.array([p[0] ** y * (1 - p[0]) ** (18 - y), chance])
    if likelihood == "full":
        assert model.log_likelihood_ == pytest.approx(full(chance, model.coef_["unseen"].item()), abs=1e-4)
    else:
        assert model.log_likelihood_ == pytest.approx(np.log(chance[:-1] / (1 - chance[-1])).sum(), abs=1e-4)
        assert model.population_size_ == pytest.approx(76 / (1 - chance[-1]), rel=1e-5)
    assert list(model.predict_abundance()["estimate"]) == pytest.approx([model.population_size_] * 18)


def test_huggins_variance(read):
    X = read("deermice.csv")
    model = ClosedMultiState(capture="~ sex + weight", likelihood="conditional").fit(X)
    columns = np.column_stack([np.ones(38), X["sex"], X["weight"]])

    def caught(beta):
        return 1 - expit(-columns @ beta) ** 6

    beta = model.coef_.to_numpy()
    slope = optimize.approx_fprime(beta, lambda beta: (1 / caught(beta)).sum(), 1e-7)
    variance = ((1 - caught(beta)) / caught(beta) ** 2).sum() + slope @ model.covariance_.to_numpy() @ slope
    found = model.predict_abundance(by=[]).iloc[0]
    assert (found["estimate"], found["se"]) == pytest.approx([(1 / caught(beta)).sum(), np.sqrt(variance)], rel=1e-4)


def test_groups_with_nothing_in_common_are_separate_fits(read):
    X = read("cottontail.csv").assign(site=np.arange(76) % 2)
    together = ClosedMultiState(capture="~ C(site)", groups="site").fit(X)
    apart = [ClosedMultiState().fit(rows) for _, rows in X.groupby("site")]
    assert together.aic_ == pytest.approx(sum(model.aic_ for model in apart), abs=1e-6)
    expected = pd.concat([model.predict_abundance(by=[]) for model in apart])
    assert together.predict_abundance(by="site")[expected.columns].to_numpy() == pytest.approx(expected, rel=1e-4)


def test_transients_are_a_lower_first_survival(read):
    """Pradel et al. (1997): the share of transients is 1 - (first survival) / (later survival)."""
    X = read("geese.csv")
    by_age = CJS(survival="~ I(Age > 0)", ignore_states=True).fit(X)
    transients = CJS(transience="~ 1", ignore_states=True).fit(X)
    first, later = by_age.estimates("survival", {"Age": [0, 1]})["estimate"]
    assert transients.log_likelihood_ == pytest.approx(by_age.log_likelihood_, abs=1e-5)
    assert transients.estimates("transience")["estimate"].item() == pytest.approx(1 - first / later, abs=1e-5)


def test_cjs_counts_each_animal_on_its_last_sampled_occasion(dipper):
    X = dipper.assign(ch=dipper["ch"].str[:3] + "." + dipper["ch"].str[4:]).query("ch != '000.000'")
    model = CJS(occasions=[2, 3, 2]).fit(X)
    phi, p = expit(model.coef_)
    present = np.array([(X["ch"].str[k] == "1").sum() for k in range(7)]) / p
    expected = [present[1], present[2] * (1 - phi**2) + present[4], present[5] * (1 - phi) + present[6]]
    assert list(model.predict_abundance(by="period")["estimate"]) == pytest.approx(expected)
    same = CJS(occasions=[2, 3, 2], fixed={"capture": {"Occasion == 4": 0}})
    same.fit(X.assign(ch=X["ch"].str.replace(".", "0")))
    pd.testing.assert_frame_equal(same.predict_abundance(), model.predict_abundance(), rtol=1e-4)


@pytest.fixture(scope="module")
def birds(read):
    names = ("blackcap", "chifchaf", "robin")
    frames = {name: read(f"valencia/CR.{name}_FixRing.csv", na_values="Unknown") for name in names}
    schedule = {"occasions": infer_occasions(frames["robin"]), "intervals": infer_intervals(frames["robin"])}
    return pd.concat([X.assign(species=name) for name, X in frames.items()], ignore_index=True), schedule


def test_juvenile_and_adult_survival_with_unknown_ages(birds):
    X, schedule = birds[0].query("species == 'blackcap'"), birds[1]
    seen, age = matrix(X), X["age_at_ringing"]
    winter = np.repeat(np.arange(12), schedule["occasions"])
    summer, first_winter = np.diff(winter), winter[:-1] == winter[ends(seen)[0], None]

    def log_likelihood(x):
        adult, juvenile = (
            cjs_probabilities(seen, expit(x[0] + summer * (x[1] + young)) ** schedule["intervals"], expit(x[3]))
            for young in (0, x[2] * first_winter)
        )
        share = expit(x[4])
        return np.log((age != "juvenile") * (1 - share) * adult + (age != "adult") * share * juvenile).sum()

    formula = "~ between + between:I((age_at_ringing == 'juvenile') & (Tenure == 0))"
    with pytest.raises(ValueError, match=r"'age_at_ringing' has missing values in rows \d+.*missing='age_at_ringing'"):
        CJS(survival=formula, **schedule).fit(X)
    model = CJS(survival=formula, missing="age_at_ringing", n_init=1, **schedule).fit(X)
    x, best = maximum(log_likelihood, [2, 0, 0, -3, 1])
    assert model.log_likelihood_ == pytest.approx(best, abs=1e-5)
    assert model.coef_.to_numpy() == pytest.approx(x, abs=1e-3)


def test_species_in_one_fit(birds):
    X, schedule = birds
    years = pd.DataFrame({"period": range(1, 13), "year": np.arange(12) // 4})
    options = {**schedule, "design_data": years}
    own = quietly(CJS(survival="~ species + species:between:C(year)", capture="~ species", **options).fit, X)
    alone = [quietly(CJS(survival="~ between:C(year)", **options).fit, rows) for _, rows in X.groupby("species")]
    assert own.log_likelihood_ == pytest.approx(sum(model.log_likelihood_ for model in alone), abs=1e-4)

    shared = quietly(CJS(survival="~ species + between:C(year)", capture="~ species", **options).fit, X)
    winter, species = np.repeat(np.arange(12), schedule["occasions"]), pd.factorize(X["species"])[0]
    phi, p = shared.coef_["survival"].to_numpy(), shared.coef_["capture"].to_numpy()
    eta = phi[0] + np.r_[0, phi[1:3]][species, None] + np.diff(winter) * phi[3:][winter[:-1] // 4]
    capture = expit(p[0] + np.r_[0, p[1:]][species, None])
    expected = np.log(cjs_probabilities(matrix(X), expit(eta) ** schedule["intervals"], capture)).sum()
    assert shared.log_likelihood_ == pytest.approx(expected) and shared.n_parameters_ == 9


def test_moves_between_ponds_fall_with_distance(read, shared):
    ponds = list("ABCDEFGHIJKL")
    metres = np.loadtxt(shared / "data" / "salamander_distances.csv", delimiter=",")
    table = pd.DataFrame(metres, pd.Index(ponds, name="state"), pd.Index(ponds, name="to")).stack()
    X = read("salamander_davis_males.csv").assign(ch=lambda frame: frame["ch"].str[-10:]).query("ch != '0000000000'")
    model = MultiPeriodStopover(
        arrival="~ 1", transition="~ distance", design_data=table.rename("distance").to_frame(), n_init=1, states=ponds
    )
    intercept, slope = quietly(model.fit, X).coef_["transition"]
    assert slope < 0 and model.aic_ < quietly(clone(model).set_params(transition="~ 1").fit, X).aic_
    expected = softmax((intercept + slope * metres) * (1 - np.eye(12)), axis=1)
    found = model.estimates("transition").pivot(index="state", columns="to", values="estimate")
    assert found.to_numpy() == pytest.approx(expected)
