"""Abundance in the CJS model: each capture stands for 1 / p animals."""

import numpy as np
import pandas as pd
import scipy.sparse

from ..design._assembly import Assembly
from ..design._grid import AXES
from ..design._model import Design
from ..fitting import _kernels
from ..fitting._packing import batches, numbers_per_row, pack_histories
from ._cells import Breakdown
from ._occupancy import Totals


class CaptureCounter:
    """Horvitz-Thompson sums over the captures after the first occasion.

    A newly marked animal counts with the capture probability of one marked an occasion earlier that shows
    no trap response. Over a period or the whole study, each animal counts on its last occasion there: a
    capture then stands for (1 - survival) / p animals.
    """

    def __init__(self, design: Design, by: Breakdown, stratum: np.ndarray) -> None:
        self._design, self._assembly = design, Assembly(design)
        study, sample = design.model.study, design.sample
        seen = sample.codes > 0
        row, time = np.nonzero(seen)
        start = np.searchsorted(row, row)
        marked, number = time[start], np.arange(len(row)) - start
        responds = number > 1 if self._assembly.structure.lasting else seen[row, time - 1]
        is_removal = sample.removed[row] & np.r_[row[1:] != row[:-1], True]
        keep = time > 0
        self._row, self._time = row[keep], time[keep]
        self._age, self._responds, self._is_removal = (time - marked)[keep], responds[keep], is_removal[keep]
        self._state = np.minimum(sample.codes[self._row, self._time], study.sizes["state"]) - 1

        self._spans_occasions = "time" not in by
        span = study.period_of if "period" in by else np.zeros(study.occasions, int)
        self._ends_span = np.r_[np.diff(span) > 0, True][self._time]
        self._states = study.sizes["state"] if "state" in by else 1
        grid = self._grid(by, span)
        columns = {"tenure": study.period_of[self._time] - study.period_of[marked[keep]], "age": self._age}
        columns |= {"occasion": self._time, "span": span[self._time]}
        keys = [key for key in columns if key in grid]
        cell = pd.MultiIndex.from_frame(grid[keys]).get_indexer(pd.MultiIndex.from_arrays([columns[k] for k in keys]))
        self._strata = int(stratum.max()) + 1
        entries = (stratum[sample.profile[self._row]] * len(grid) + cell, np.arange(len(cell)))
        self._member = scipy.sparse.csr_array((np.ones(len(cell)), entries), (self._strata * len(grid), len(cell)))
        states = pd.DataFrame({"state": np.array(study.states, object)[: self._states]})
        cells = grid.merge(states, how="cross")
        exists = study.available[cells["period"] - 1, np.tile(np.arange(self._states), len(grid))] | ("state" not in by)
        self._kept, self.cells = np.flatnonzero(exists), cells[exists]
        unsampled = np.flatnonzero(~sample.sampled.any(axis=0)[1:]) + 1
        if self._spans_occasions:
            self._is_blind = self.cells["span"].isin(span[unsampled]).to_numpy()
        else:
            self._is_blind = self.cells["occasion"].isin(unsampled).to_numpy()

    def _grid(self, by: Breakdown, span: np.ndarray) -> pd.DataFrame:
        study = self._design.model.study
        if self._spans_occasions:
            return pd.DataFrame({"span": np.unique(span[1:])}).assign(period=lambda frame: frame["span"] + 1)
        time, age = (
            np.tril_indices(study.occasions) if {"age", "tenure"} & set(by.order) else (np.arange(study.occasions), 0)
        )
        grid = pd.DataFrame({"occasion": time, "period": study.period_of[time] + 1, "time": study.time_of[time] + 1})
        extra = {"age": age, "tenure": study.period_of[time] - study.period_of[time - age]}
        return grid.assign(**{key: extra[key] for key in extra if key in by})[time > 0].drop_duplicates()

    def __call__(self, theta: np.ndarray, freq: np.ndarray, errors: bool = False) -> Totals:
        """Totals for coefficients ``[B, size]`` and weights ``[B or 1, R]``."""
        freq = np.broadcast_to(freq, (len(theta), freq.shape[1]))
        numbers = len(self._row) * self._assembly.classes * self._design.model.study.sizes["state"] + 1
        parts = [self._totals(theta[rows], freq[rows], errors) for rows in batches(len(theta), numbers)]
        return Totals(*np.concatenate(parts, axis=1))

    def _totals(self, theta: np.ndarray, freq: np.ndarray, errors: bool) -> np.ndarray:
        share = self._posterior(theta)  # [B, captures, class, state]
        capture = self._at_captures("capture", theta, age=np.maximum(self._age, 1), response=self._responds)
        leaving: np.ndarray | float = 1.0
        if self._spans_occasions:
            staying = self._at_captures("survival", theta, age=self._age)
            if "transience" in self._design.predictors:
                staying = staying * (1 - self._at_captures("transience", theta) * (self._age == 0)[:, None, None])
            # A removed animal leaves for certain, but the others that it stands for do not.
            staying = staying * np.where(self._is_removal[:, None, None], 1 - capture, 1.0)
            leaving = np.where(self._ends_span[:, None, None], 1.0, 1 - staying)
        with np.errstate(all="ignore"):
            weight = np.where(share > 0, leaving / capture, 0.0)
        parts = [weight, weight * (weight * (1 - capture) + 1 - leaving), float(not self._spans_occasions)]
        totals = np.zeros((3, len(theta), self._strata, len(self._kept)))
        for total, part in zip(totals, parts if errors else parts[:1], strict=False):
            summed = (share * part).sum(axis=2) * freq[:, self._row, None]
            summed = summed if self._states > 1 else summed.sum(axis=2, keepdims=True)
            flat = self._member @ summed.swapaxes(0, 1).reshape(len(self._row), len(theta) * self._states)
            flat = flat.reshape(self._strata, -1, len(theta), self._states).transpose(2, 0, 1, 3)
            total[:] = np.where(self._is_blind, np.nan, flat.reshape(len(theta), self._strata, -1)[..., self._kept])
        return totals

    def _at_captures(self, name: str, theta: np.ndarray, **more: np.ndarray) -> np.ndarray:
        """A parameter at each capture: ``[B, captures, class, state]``."""
        design, sizes = self._design, self._design.model.study.sizes
        values = design.predictors[name](theta[:, design.model.blocks[name]])[0]
        at = {"profile": design.sample.profile[self._row], "time": self._time, **more}
        index = {axis: value.astype(int)[:, None, None] for axis, value in at.items()}
        classes = np.arange(self._assembly.classes)[:, None]
        index |= {
            "class": classes // sizes["level"],
            "level": classes % sizes["level"],
            "state": np.arange(sizes["state"]),
        }
        clipped = (np.minimum(index.get(axis, 0), size - 1) for axis, size in zip(AXES, values.shape[1:], strict=True))
        return values[(slice(None), *clipped)]

    def _posterior(self, theta: np.ndarray) -> np.ndarray:
        """Chance of each class and state at each capture, given the whole history."""
        assembly, study = self._assembly, self._design.model.study
        if assembly.classes == 1 and not study.settings.uncertain_states:
            return np.eye(study.sizes["state"])[self._state][None, :, None]
        share = np.zeros((len(theta), len(self._row), assembly.classes, study.sizes["state"]))
        place = np.empty((len(self._design.sample.codes) + 1, 2), int)
        for chunk in pack_histories(assembly, numbers_per_row(assembly)):
            place[chunk.rows] = np.stack(np.indices(chunk.rows.shape), axis=-1)
            inside = np.flatnonzero(np.isin(self._row, chunk.rows))
            arrays = assembly.for_profiles(chunk.owner)(theta)[0]
            chance = _kernels.run(_kernels.occupancy, assembly.structure, arrays, chunk.codes, False, False, True, True)
            chance = chance.reshape(*chance.shape[:3], assembly.classes, study.occasions, -1)
            height, slot = place[self._row[inside]].T
            share[:, inside] = chance[height, :, slot, :, self._time[inside]].swapaxes(0, 1)
        return share
