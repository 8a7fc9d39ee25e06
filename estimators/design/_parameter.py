"""What a model says about one of its parameters, before any formula is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ._grid import along, compact, some, trim

_EVERYWHERE = along(True)
_FREE = along(np.nan)


@dataclass
class Parameter:
    """A probability (or a positive number) that has a formula."""

    name: str
    formula: str
    variables: str  # the design variables it may use, by their lower-case names
    axes: tuple[str, ...]  # of the array that the distribution takes, after profile, class and level
    link: str = "logit"
    exists: np.ndarray = field(default_factory=_EVERYWHERE.copy)  # cells that the likelihood can use
    forced: np.ndarray = field(default_factory=_FREE.copy)  # structural values, NaN elsewhere
    simplex: str | None = None  # the axis that sums to one
    reference: np.ndarray | None = None  # its cell with predictor 0
    exponent: np.ndarray | None = None  # length of each interval
    sizes: dict[str, int] = field(default_factory=dict)  # axes that run over intervals, so are shorter

    def __post_init__(self) -> None:
        self.exists = compact(trim(self.exists, self.sizes))
        self.forced = compact(trim(self.forced, self.sizes))
        if self.exponent is not None:
            exponent = compact(trim(self.exponent, self.sizes))
            self.exponent = None if (exponent == 1).all() else exponent
            # Nothing can be learnt from an interval of no length.
            self.exists = self.exists & (exponent > 0)


def no_such_parameter(name: str, parameters: Mapping[str, Parameter]) -> str:
    """A message for a name that is not among the model's parameters."""
    hint = ""
    if name in ("N", "population_size", "abundance"):
        hint = " Abundance comes from predict_abundance()."
    elif name in ("survival", "recruitment") and "retention" in parameters:
        hint = " That one acts between periods, and there is one period: within it there are retention and arrival."
    return f"There is no parameter {name!r}. This model has {some(parameters, 20)}.{hint}"
