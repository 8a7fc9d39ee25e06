"""The models as their definitions read: every hidden path of one animal, listed with its probability.

Nothing here comes from tfpcr. Parameters are functions of a dict of the variables that formulas may name,
so they can be a fitted model's tables (`tables_of`) or a truth written by hand.
"""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

COUNTERS = ("period", "time", "occasion", "age", "tenure", "dwell")


class Path(NamedTuple):
    chance: float
    cells: dict  # by occasion from 0, the variables of the animal while it is present
    alive: dict  # by period from 1, its tenure


def tables_of(model, **newdata):
    """A fitted model's parameters as look-ups in `estimates`. A cell that a table lacks is a KeyError."""
    tables = {}

    def value(name, variables):
        if name not in tables:
            table = model.estimates(name, newdata.get(name))
            keys = list(table.columns[:-4])
            tables[name] = keys, {tuple(row[key] for key in keys): row["estimate"] for row in table.to_dict("records")}
            assert len(tables[name][1]) == len(table), f"the rows of {name} are not told apart"
        keys, values = tables[name]
        return values[tuple(variables[key] for key in keys)]

    return value


def truth(**parameters):
    """Parameters given as numbers, or as functions of the variables."""
    return lambda name, v: parameters[name](v) if callable(parameters[name]) else parameters[name]


@dataclass
class Animal:
    """One animal under a model. ``options`` are the estimator's arguments, of which formulas only switch parts on."""

    kind: str
    length: int
    labels: list
    value: object
    options: dict = field(default_factory=dict)
    covariates: dict = field(default_factory=dict)
    classes: list | None = None  # (weight, variables) for a mixture given by hand
    marking: tuple | None = None  # CJS: occasion and code of the first capture

    def __post_init__(self):
        self.lengths = self.options.get("occasions") or [self.length]
        self.when = [(t + 1, k + 1) for t, length in enumerate(self.lengths) for k in range(length)]
        self.intervals = self.options.get("intervals") or [1] * (self.length - 1)
        self.uncertain = self.options.get("unknown_state") or self.options.get("misclassification")

    def get(self, name, variables, **more):
        v = {**self.covariates, **variables, **more}
        v |= {key.capitalize(): v[key] for key in COUNTERS if key in v}
        if "occasion" in v:  # covariates that vary, such as mass1, mass2...
            ending = str(v["occasion"])
            v |= {key.removesuffix(ending): x for key, x in self.covariates.items() if key.endswith(ending)}
        tables = self.options.get("design_data", [])
        for table in tables if isinstance(tables, list) else [tables]:
            *keys, covariate = table.columns
            for row in _records(table) if set(keys) <= set(v) else ():
                if all(row[key] == v[key] for key in keys):
                    v[covariate] = row[covariate]
        return self.value(name, v)

    def states(self, period):
        states = self.options.get("states") or self.labels
        return states[period - 1] if isinstance(states[0], list) else states

    def at(self, occasion):
        period, time = self.when[occasion]
        crosses = occasion + 1 < self.length and self.when[occasion + 1][0] > period
        return {"period": period, "time": time, "occasion": occasion + 1, "between": int(crosses)}

    def shares(self, name, variables, key, choices):
        if len(choices) == 1:
            return [(1.0, choices[0])]
        return [(self.get(name, variables, **{key: choice}), choice) for choice in choices]

    def moves(self, cell):
        """Chance of each state on the next occasion."""
        choices = self.states(self.when[cell["occasion"]][0])
        if not self.options.get("dwell"):
            return self.shares("transition", cell, "to", choices)
        mean = self.get("dwell_mean", cell)
        if self.options["dwell"] == "poisson":
            extra = stats.poisson, mean
        else:
            size = 1 / self.get("dwell_dispersion", cell)
            extra = stats.nbinom, size, size / (size + mean)
        leave = extra[0].pmf(cell["dwell"], *extra[1:]) / extra[0].sf(cell["dwell"] - 1, *extra[1:])
        elsewhere = self.shares("transition", cell, "to", [state for state in choices if state != cell["state"]])
        return [(1 - leave, cell["state"]), *((leave * share, state) for share, state in elsewhere)]

    def stays(self, cell, end):
        """Every way in which a stay goes on from ``cell``, up to the occasion ``end`` (from 1)."""
        k = cell["occasion"] - 1
        if k + 1 == end or cell["age"] + 1 == self.options.get("max_age"):
            staying = 0.0
        elif self.kind == "closed":
            staying = 1.0
        else:
            staying = self.get("survival" if self.kind == "cjs" else "retention", cell) ** self.intervals[k]
            if self.options.get("transience") and cell["age"] == 0:
                staying *= 1 - self.get("transience", cell)
        if staying < 1:
            yield 1 - staying, {k: cell}
        for share, state in self.moves(cell) if staying else ():
            following = {**cell, **self.at(k + 1), "age": cell["age"] + 1, "state": state}
            following["dwell"] = cell["dwell"] + 1 if state == cell["state"] else 0
            following["tenure"] += following["period"] - cell["period"]
            for chance, cells in self.stays(following, end) if share else ():
                yield staying * share * chance, {k: cell, **cells}

    def visits(self, who):
        """Every stay in one period of the stopover model."""
        period = who["period"]
        occasions = [k for k in range(self.length) if self.when[k][0] == period]
        for k in occasions:
            arrives = self.get("arrival", {**who, **self.at(k)}) if len(occasions) > 1 else 1.0
            for share, state in self.shares("initial", who, "state", self.states(period)):
                first = {**who, **self.at(k), "age": 0, "dwell": 0, "state": state}
                for chance, cells in self.stays(first, occasions[-1] + 1) if arrives * share else ():
                    yield arrives * share * chance, cells

    def lives(self, who, attends):
        """Every way in which a life goes on from the start of the period ``who["period"]``."""
        period, tenure = who["period"], who["tenure"]
        survives = comes = 0.0
        if period < len(self.lengths) and tenure + 1 != self.options.get("max_tenure"):
            survives, comes = self.get("survival", who) ** self.intervals[sum(self.lengths[:period]) - 1], 1.0
            if self.options.get("skip") and attends:
                comes = 1 - self.get("skip", who)
            elif self.options.get("resume"):
                comes = self.get("resume", who)
        futures = {}
        for chance, cells in self.visits(who) if attends else [(1.0, {})]:
            last = cells[max(cells)]["state"] if cells else who["last_state"]
            if last not in futures:
                later = {**who, "period": period + 1, "tenure": tenure + 1, "last_state": last}
                futures[last] = [Path(1 - survives, {}, {})] + [
                    path._replace(chance=survives * share * path.chance)
                    for share, there in [(comes, True), (1 - comes, False)]
                    if survives * share
                    for path in self.lives(later, there)
                ]
            for path in futures[last]:
                yield Path(chance * path.chance, cells | path.cells, {period: tenure} | path.alive)

    def hidden_classes(self):
        classes = self.classes or [(1.0, {})]
        if self.options.get("heterogeneity") == "mixture":
            numbers = list(range(1, self.options.get("n_classes", 2) + 1))
            classes = [(share, {"mixture": c}) for share, c in self.shares("mixture", {}, "mixture", numbers)]
        if column := self.options.get("missing"):
            known = self.covariates[column]
            levels = self.options["levels"] if pd.isna(known) else [known]
            classes = [
                (weight * self.get("share", {column: level}), {**who, column: level})
                for weight, who in classes
                for level in levels
            ]
        return classes

    @cached_property
    def paths(self):
        paths = []
        for weight, who in self.hidden_classes():
            who = {**who, "tenure": 0, "last_state": "recruit"}
            if self.kind == "stopover":
                periods = list(range(1, len(self.lengths) + 1))
                for share, period in self.shares("recruitment", {}, "period", periods):
                    lives = self.lives({**who, "period": period}, True) if share else ()
                    paths += [path._replace(chance=weight * share * path.chance) for path in lives]
                continue
            start, code = self.marking or (0, None)
            first = {**who, **self.at(start), "age": 0, "dwell": 0}
            choices = [code] if code and not self.uncertain else self.states(first["period"])
            for share, state in self.shares("initial", first, "state", choices):
                stays = self.stays({**first, "state": state}, self.length)
                paths += [Path(weight * share * chance, cells, {1: 0}) for chance, cells in stays]
        return [path for path in paths if path.chance > 0]

    def capture(self, cell, history):
        k = cell["occasion"] - 1
        if self.marking and k == self.marking[0]:
            return 1.0
        since = self.marking[0] + 1 if self.marking else k + 1 - cell["time"]
        recapture = any(code not in "0." for code in history[since:k])
        previous = (self.kind == "cjs" or cell["time"] > 1) and history[k - 1] not in "0."
        return self.get("capture", cell, recapture=int(recapture), previous=int(previous))

    def recorded(self, cell, code):
        """Chance that a capture is written down as ``code``."""
        identified = self.get("identification", cell) if self.options.get("unknown_state") else 1.0
        if code == self.options.get("unknown_state"):
            return 1 - identified
        if self.options.get("misclassification") and code in self.states(cell["period"]):
            return identified * self.get("misclassification", cell, to=code)
        return identified * (code == cell["state"])

    def joint(self, history):
        """The paths that can give a history (a string, with "." for not looked for), each with P(path, history)."""
        seen = {k for k, code in enumerate(history) if code not in "0."}
        factors = {}

        def factor(k, cell):
            if id(cell) not in factors:
                caught = self.capture(cell, history)
                factors[id(cell)] = caught * self.recorded(cell, history[k]) if k in seen else 1 - caught
            return factors[id(cell)]

        return [
            (path.chance * math.prod(factor(k, cell) for k, cell in path.cells.items() if history[k] != "."), path)
            for path in self.paths
            if seen <= path.cells.keys()
        ]

    def probability(self, history):
        return sum(chance for chance, _ in self.joint(history))

    def presence(self, history, by, until=math.inf, alive=False):
        """Chance, given the history, of being in each cell of ``by`` up to the occasion ``until``."""
        joint, found = self.joint(history), defaultdict(float)
        total = sum(chance for chance, _ in joint)
        for chance, path in joint:
            cells = [cell for k, cell in path.cells.items() if k <= until or "time" not in by]
            if "time" not in by:
                attended = {cell["period"] for cell in cells}
                periods = [t for t in path.alive if (alive or t in attended) and sum(self.lengths[: t - 1]) <= until]
                cells = [{"period": t, "tenure": path.alive[t]} for t in periods]
            for key in {tuple({**self.covariates, **cell}[name] for name in by) for cell in cells}:
                found[key] += chance / total
        return found

    def draw(self, count, random):
        """``count`` histories, as a Counter."""
        histories = Counter()
        chances = np.array([path.chance for path in self.paths])
        for path, animals in zip(self.paths, random.multinomial(count, chances / chances.sum()), strict=True):
            begun = {"": animals} if animals else {}
            for k in range(self.length):
                begun = {h + code: n for h, m in begun.items() for code, n in self._codes(path, k, h, m, random) if n}
            histories.update(begun)
        return histories

    def _codes(self, path, k, history, count, random):
        if k not in path.cells:
            return [("0", count)]
        codes = [*self.labels, *filter(None, [self.options.get("unknown_state")])]
        caught = self.capture(path.cells[k], history)
        chances = [caught * self.recorded(path.cells[k], code) for code in codes]
        return zip([*codes, "0"], random.multinomial(count, [*chances, 1 - caught]), strict=True)


_RECORDS = {}


def _records(table):
    if id(table) not in _RECORDS:
        _RECORDS[id(table)] = table, table.to_dict("records")
    return _RECORDS[id(table)][1]


def all_histories(codes):
    """Every history with a capture, given the codes (a string) that each occasion allows."""
    return [h for h in map("".join, itertools.product(*("0" + allowed for allowed in codes))) if h.strip("0")]


def as_frame(histories, **covariates):
    """The animals seen, from a Counter of histories."""
    seen = sorted((history, count) for history, count in histories.items() if history.strip("0."))
    return pd.DataFrame(seen, columns=["ch", "freq"]).assign(**covariates)
