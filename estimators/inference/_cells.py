"""What the ``by`` of an abundance table means."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tfpcr.data._encoding import Encoded

from ..design._grid import some
from ..design._model import Design, Model
from ..design._sample import distinct_rows
from ..design._settings import CJS, CLOSED

_DESIGN_KEYS = ("period", "tenure", "time", "age", "state")


class Breakdown(NamedTuple):
    """The keys of an abundance table."""

    order: list[str]  # as asked for, then those that they imply
    covariates: list[str]

    def __contains__(self, key: object) -> bool:
        """Whether the design variable of this name is a key."""
        return key in self.order and key not in self.covariates


def read_by(model: Model, data: Encoded, by: str | Sequence[str] | None) -> Breakdown:
    """An animal has a state and an age only on an occasion, so those keys bring ``time`` with them."""
    settings, several = model.settings, len(model.study.lengths) > 1
    if by is None:
        usual = {CLOSED: ["time", "state"], CJS: [*["period"] * several, "time"]}.get(settings.kind, ["period"])
        by = [*settings.group_columns, *usual]
    keys = list(dict.fromkeys([by] if isinstance(by, str) else by))
    design_keys = ("period", "time", "state") if settings.kind == CLOSED else _DESIGN_KEYS
    columns = settings.group_columns if settings.estimates_unseen else list(data.covariates.columns)
    for key in keys:
        if key not in design_keys and key not in columns:
            hint = f" To count by {key!r}, fit with groups={key!r}." if key in data.covariates else ""
            raise ValueError(f"by cannot use {key!r}. It may use {some([*design_keys, *columns], 20)}.{hint}")
    covariates = [key for key in keys if key not in design_keys]
    by_occasion = {"age", "state", *(["tenure"] if settings.kind == CJS else [])}
    if by_occasion & (set(keys) - set(covariates)) and "time" not in keys:
        keys.append("time")
    if several and {"time", "tenure"} & set(keys) and "period" not in keys:
        keys.insert(keys.index("time") if "time" in keys else len(keys), "period")
    return Breakdown(keys, covariates)


def strata_of(design: Design, data: Encoded, columns: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
    """The stratum of each profile, and the covariates that name the strata."""
    frame = data.covariates.iloc[design.sample.example][columns]
    keys = [pd.factorize(frame[column], sort=True)[0] for column in columns]
    stratum, first = distinct_rows(np.zeros(len(frame), int), *keys)
    return stratum, frame.iloc[first].reset_index(drop=True)


def tidy_cells(strata: pd.DataFrame, cells: pd.DataFrame, by: Breakdown, states: Sequence[str]) -> pd.DataFrame:
    """Cross strata with cells and sort by the keys. The index says where each row stood before."""
    if not by.order:
        return pd.DataFrame(index=range(1))
    table = strata.merge(cells[[key for key in by.order if key in by]], how="cross")[by.order]
    return table.sort_values(
        by.order,
        kind="stable",
        key=lambda column: column.map(list(states).index) if column.name == "state" else column,
    )


def has_run_off(model: Model, abundance: np.ndarray) -> np.ndarray:
    """Whether an abundance is beyond what the recaptures can support, which the Hessian may fail to show.

    One recapture among n animals puts N near n^2 / 2, and far beyond that the Hessian is rounding error. Without
    any, the stopover model's full likelihood peaks at a spurious N = n, with everyone caught and gone at once.
    """
    estimated = {name for name, terms in model.terms.items() if terms.basis.columns}
    if {"capture", "retention"} <= estimated and (model.design.sample.codes > 0).sum(axis=1).max() == 1:
        return np.ones(np.shape(abundance), bool)
    seen = float(model.data.freq.sum())
    return (abundance > seen * max(seen, 1e4)) & ("capture" in estimated)
