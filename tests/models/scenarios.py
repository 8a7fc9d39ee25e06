"""Small studies that between them use every option, and what the oracle says about a model fitted to one."""

import math
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaln
from scipy.stats import norm
from tfpcr.estimators import CJS, ClosedMultiState, MultiPeriodStopover

from models.oracle import Animal, all_histories, tables_of

ESTIMATORS = {"closed": ClosedMultiState, "cjs": CJS, "stopover": MultiPeriodStopover}
RAIN = pd.DataFrame({"time": [1, 2, 3, 4, 5], "rain": [3.0, 0.5, 2.0, 7.0, 1.0]})
COLD = pd.DataFrame({"period": [1, 2, 3], "cold": [1.0, -2.0, 0.5]})
DISTANCES = pd.DataFrame(
    {"state": list("AABBCC"), "to": list("BCACAB"), "distance": [120.0, 400.0, 120.0, 310.0, 400.0, 310.0]}
)
PROFILES = pd.DataFrame(
    {
        "sex": ["f", "m", "m"],
        "weight": [17.0, 21.5, 19.0],
        "ringed": ["adult", "juvenile", None],
        **{f"mass{k + 1}": np.roll([1.0, 2.5, 0.5], k) + k / 4 for k in range(5)},
    }
)
SCORES = np.linspace(-7, 7, 43)


def quietly(function, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args, **kwargs)


@dataclass
class Scenario:
    """``codes`` lists what each occasion may record, "" if nobody looked. ``dots`` and ``losses`` are rates."""

    kind: str
    codes: list
    options: dict
    by: list = field(default_factory=list)
    dots: float = 0.0
    losses: float = 0.0

    @cached_property
    def histories(self):
        return [
            "".join(code if allowed else "." for code, allowed in zip(history, self.codes, strict=True))
            for history in all_histories(self.codes)
        ]

    @cached_property
    def X(self):
        """Arbitrary histories that the model allows: the likelihood must be right for any data."""
        random = np.random.default_rng(1)
        histories = [h for h in self.histories if self._is_possible(h)]
        weights = np.array([0.5 ** sum(code not in "0." for code in h) for h in histories])
        chosen = random.choice(histories, 45, p=weights / weights.sum())
        ch = ["".join("." if code == "0" and random.random() < self.dots else code for code in h) for h in chosen]
        freq = random.integers(1, 4, 45) * np.where(random.random(45) < self.losses, -1, 1)
        return pd.concat([PROFILES] * 15, ignore_index=True).assign(ch=ch, freq=freq)

    def _is_possible(self, history):
        if not {"max_age", "max_tenure"} & set(self.options):
            return True
        return self._any_values.probability(history) > 0

    @cached_property
    def _any_values(self):
        return Animal(self.kind, len(self.codes), self.labels, lambda *_: 0.5, self.options)

    @property
    def labels(self):
        return sorted(set("".join(self.codes)) - {"U"})

    @cached_property
    def model(self):
        """Stopped early, so that every value is arbitrary and none is on a boundary."""
        return quietly(ESTIMATORS[self.kind](**self.options, n_init=1, max_iter=2).fit, self.X)

    @cached_property
    def _animals(self):
        return {}

    def animal(self, row):
        """The oracle for a row of X, whose ``sex`` and ``weight`` tell its profile."""
        marking = next((k, code) for k, code in enumerate(row["ch"]) if code not in "0.")
        key = (row["weight"], marking if self.kind == "cjs" else None)
        if key not in self._animals:
            covariates = {name: row[name] for name in PROFILES}
            options = {**self.options, "levels": ["adult", "juvenile"]}
            self._animals[key] = Animal(
                self.kind, len(self.codes), self.labels, self._values, options, covariates, self._classes, key[1]
            )
        return self._animals[key]

    @cached_property
    def _classes(self):
        if self.options.get("heterogeneity") == "logit-normal":
            return [(weight, {"mixture": z}) for z, weight in zip(SCORES, norm.pdf(SCORES) / 3, strict=True)]

    @cached_property
    def _values(self):
        if not self._classes:
            return tables_of(self.model)
        names = self.model.coef_.index[self.model.coef_.index.get_level_values("term") == "mixture"]
        return tables_of(self.model, **{name: {"mixture": SCORES} for name, _ in names})

    @property
    def is_full(self):
        return self.kind != "cjs" and self.options.get("likelihood", "full") == "full"

    def observed(self, row):
        """A row's history, with dots after a removal, and the occasion of that removal."""
        if row["freq"] > 0:
            return row["ch"], math.inf
        kept = row["ch"].rstrip("0.")
        return kept.ljust(len(self.codes), "."), len(kept) - 1

    def unseen(self, row):
        """The history of an animal like this one that was never seen."""
        if self.is_full:
            return "".join("0" if allowed else "." for allowed in self.codes)
        return "".join("." if code == "." else "0" for code in row["ch"])

    def log_prob_given_seen(self, row):
        animal = self.animal(row)
        seen = 1.0 if self.kind == "cjs" else 1 - animal.probability(self.unseen(row))
        with np.errstate(divide="ignore"):
            return np.log(animal.probability(self.observed(row)[0]) / seen)

    def groups(self):
        """For the full likelihood: a row of each group, its number seen and its number unseen."""
        column, unseen = self.options.get("groups"), np.exp(self.model.coef_["unseen"])
        for level, rows in self.X.groupby(column) if column else [(None, self.X)]:
            term = f"{column}[{level}]" if column else "Intercept"
            yield rows.iloc[0], rows["freq"].abs().sum(), unseen[term]

    def log_likelihood(self):
        rows = self.X.to_dict("records")
        if not self.is_full:
            return sum(abs(row["freq"]) * self.log_prob_given_seen(row) for row in rows)
        total = sum(abs(row["freq"]) * np.log(self.animal(row).probability(self.observed(row)[0])) for row in rows)
        for row, seen, unseen in self.groups():
            total += gammaln(seen + unseen + 1) - gammaln(unseen + 1)
            total += unseen * np.log(self.animal(row).probability(self.unseen(row)))
        return total

    def abundance(self, by, alive=False):
        """Each animal's chance of being in each cell given its history, summed over the seen and the unseen."""
        rows = self.X.to_dict("records")
        animals = [(abs(row["freq"]), row, *self.observed(row)) for row in rows]
        if self.is_full:
            animals += [(unseen, row, self.unseen(row), math.inf) for row, _, unseen in self.groups()]
        for row in [] if self.is_full else rows:
            missed = self.animal(row).probability(self.unseen(row))
            animals.append((abs(row["freq"]) * missed / (1 - missed), row, self.unseen(row), math.inf))
        totals = defaultdict(float)
        for count, row, history, until in animals:
            for key, chance in self.animal(row).presence(history, by, until, alive).items():
                totals[key] += count * chance
        return totals

    def captures_over_p(self, by):
        """CJS: each capture after the first occasion, over its chance, averaged over what is hidden."""
        totals = defaultdict(float)
        for row in self.X.to_dict("records"):
            animal, (history, _) = self.animal(row), self.observed(row)
            joint = animal.joint(history)
            total = sum(chance for chance, _ in joint)
            for chance, path in joint:
                for k, cell in path.cells.items():
                    if k and history[k] not in "0.":
                        new = {**cell, "age": 1, "recapture": 0, "previous": 0}
                        p = animal.capture(cell, history) if cell["age"] else animal.get("capture", new)
                        key = tuple({**row, **cell}[name] for name in by)
                        totals[key] += abs(row["freq"]) * chance / total / p
        return totals


def closed(codes, by=(("time", "state"),), dots=0.0, losses=0.0, **options):
    return Scenario("closed", codes, options, by, dots, losses)


def cjs(codes, by=(("time", "state"),), dots=0.0, losses=0.0, **options):
    return Scenario("cjs", codes, options, by, dots, losses)


def stopover(codes, by=(("period",),), dots=0.0, losses=0.0, **options):
    return Scenario("stopover", codes, options, by, dots, losses)


ONE, TWO = ["A"] * 5, ["AB"] * 4
SCENARIOS = {
    "closed: groups, time, behaviour, losses": closed(
        ["AB", "AB", "", "AB"],
        by=[("sex", "time", "state"), ("sex",)],
        losses=0.2,
        groups="sex",
        capture="~ sex + Time + recapture + state",
        initial="~ sex",
    ),
    "closed: Huggins, varying covariates, dots": closed(
        ONE,
        by=[("sex", "time")],
        dots=0.15,
        losses=0.2,
        likelihood="conditional",
        capture="~ weight + mass + rain + previous",
        design_data=RAIN,
    ),
    "closed: three classes": closed(
        TWO, dots=0.1, heterogeneity="mixture", n_classes=3, capture="~ Time + state + recapture"
    ),
    "closed: logit-normal": closed(["AB"] * 3, heterogeneity="logit-normal", capture="~ Time + state + recapture"),
    "closed: uncertain states": closed(
        ["ABU"] * 4, unknown_state="U", identification="~ state + Time", misclassification="~ state"
    ),
    "closed: distances, negative-binomial dwell": closed(
        ["ABC"] * 4, dwell="negative-binomial", transition="~ distance", design_data=DISTANCES, capture="~ state"
    ),
    "cjs: covariates, age, trap response, intervals": cjs(
        ["A", "A", "", "A", "A"],
        by=[("sex", "time", "age")],
        dots=0.1,
        losses=0.2,
        survival="~ weight + mass + I(Age > 0)",
        capture="~ rain + previous + Age",
        design_data=RAIN,
        intervals=[1, 2, 0.5, 3],
    ),
    "cjs: transients, periods, states by period": cjs(
        ["A", "A", "AB", "AB", "AB"],
        by=[("period", "time", "state")],
        losses=0.2,
        occasions=[2, 1, 2],
        states=[["A"], ["A", "B"], ["A", "B"]],
        transience="~ sex + state",
        survival="~ between + Tenure + state",
        capture="~ recapture + cold",
        transition="~ state + between + Dwell",
        design_data=COLD,
        intervals=[1, 6, 5, 1],
    ),
    "cjs: summed-out covariate, classes": cjs(
        ONE,
        missing="ringed",
        share="~ sex",
        heterogeneity="mixture",
        survival="~ mixture + ringed:I(Age == 0)",
        capture="~ mixture + ringed",
    ),
    "cjs: logit-normal": cjs(ONE, heterogeneity="logit-normal", survival="~ mixture", capture="~ mixture + Time"),
    "cjs: uncertain states, Poisson dwell": cjs(
        ["ABU"] * 4, unknown_state="U", misclassification="~ 1", dwell="poisson", survival="~ state", capture="~ state"
    ),
    "stopover: one period, age, max_age, dwell": stopover(
        ["AB"] * 5,
        by=[("time", "age", "state")],
        losses=0.1,
        max_age=4,
        arrival="~ Time",
        arrival_link="cumulative",
        retention="~ Age + state",
        capture="~ Age + previous",
        transition="~ Time + Age + Dwell",
        intervals=[1, 2, 0.5, 1],
    ),
    "stopover: groups, states by period, losses": stopover(
        ["A", "A", "AB", "", "AB"],
        by=[("sex", "period"), ("period", "time", "state")],
        losses=0.2,
        occasions=[2, 3],
        states=[["A"], ["A", "B"]],
        groups="sex",
        capture="~ sex + state + recapture",
        retention="~ Time + Age",
        recruitment="~ sex",
        intervals=[0.5, 3, 1, 2],
    ),
    "stopover: conditional, classes, max_tenure": stopover(
        ONE,
        dots=0.1,
        occasions=[2, 1, 2],
        likelihood="conditional",
        heterogeneity="mixture",
        max_tenure=2,
        capture="~ mass + mixture",
        survival="~ weight + mixture + cold",
        design_data=COLD,
    ),
    "stopover: everything by tenure": stopover(
        ["AB"] * 5,
        by=[("period", "tenure", "time", "state")],
        occasions=[1, 2, 2],
        survival="~ Tenure",
        arrival="~ tenure",
        retention="~ state + Tenure",
        capture="~ state + I(Tenure > 0)",
        initial="~ Tenure",
        transition="~ state + Tenure",
    ),
    "stopover: last state, skipping, uncertain states": stopover(
        ["ABU"] * 5,
        by=[("period", "tenure"), ("period", "time", "state")],
        losses=0.1,
        occasions=[2, 1, 1, 1],
        initial="~ last_state",
        skip="~ Period",
        resume="~ Tenure",
        unknown_state="U",
        misclassification="~ 1",
    ),
    "stopover: Poisson dwell": stopover(["AB"] * 5, occasions=[3, 2], dwell="poisson", dwell_mean="~ state + period"),
}
