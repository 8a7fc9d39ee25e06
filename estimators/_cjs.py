"""The Cormack-Jolly-Seber estimator."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ._base import CaptureRecapture
from ._docs import public_estimator
from .design import _settings


@public_estimator
class CJS(CaptureRecapture):
    """Survival and capture of marked animals, in one state or several, given their first capture.

    Formulas may use X's covariates, ``period``, ``time``, ``occasion``, ``age`` and ``tenure`` (factors;
    capitalised, numbers), ``state`` and ``mixture``. Survival also has ``between``. Capture has
    ``previous`` (caught on the last occasion) or ``recapture`` (caught before, the marking aside).

    Parameters
    ----------
    survival : str, default "~ 1"
        Staying alive and in the study area, per unit of ``intervals``.
    capture : str, default "~ 1"
        Being caught, for a marked animal that is alive.
    transience : str, optional
        The chance that a newly marked animal is a transient, which leaves at once and for good.
    {periods}
    {states}
    initial : str, default "~ state"
        The state at marking, which is modelled only when states are uncertain.
    missing : str, optional
        A categorical column of X whose missing values are summed out, as missing at random.
    share : str, optional
        The shares of that column's levels; by default one for each level.
    heterogeneity : {"mixture", "logit-normal"}, optional
        Unexplained differences between animals. They shift logit capture unless a formula names ``mixture``.
    {fitting}
    """

    _kind = _settings.CJS

    def __init__(
        self,
        *,
        survival: str = "~ 1",
        capture: str = "~ 1",
        transience: str | None = None,
        occasions: Sequence[int] | None = None,
        intervals: Sequence[float] | None = None,
        transition: str = "~ state:to",
        states: Sequence[Any] | None = None,
        ignore_states: bool = False,
        unknown_state: str | None = None,
        identification: str = "~ 1",
        misclassification: str | None = None,
        dwell: str | None = None,
        dwell_mean: str = "~ state",
        dwell_dispersion: str = "~ 1",
        initial: str = "~ state",
        missing: str | None = None,
        share: str | None = None,
        heterogeneity: str | None = None,
        n_classes: int = 2,
        design_data: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
        fixed: Mapping[str, Any] | None = None,
        n_init: int | str = "auto",
        max_iter: int = 1000,
        tol: float = 1e-6,
        random_state: Any = 0,
        verbose: int = 0,
    ) -> None:
        self.survival = survival
        self.capture = capture
        self.transience = transience
        self.occasions = occasions
        self.intervals = intervals
        self.transition = transition
        self.states = states
        self.ignore_states = ignore_states
        self.unknown_state = unknown_state
        self.identification = identification
        self.misclassification = misclassification
        self.dwell = dwell
        self.dwell_mean = dwell_mean
        self.dwell_dispersion = dwell_dispersion
        self.initial = initial
        self.missing = missing
        self.share = share
        self.heterogeneity = heterogeneity
        self.n_classes = n_classes
        self.design_data = design_data
        self.fixed = fixed
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose
