"""The closed-population estimator."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ._base import CaptureRecapture
from ._docs import public_estimator
from .design import _settings


@public_estimator
class ClosedMultiState(CaptureRecapture):
    """The size of a closed population whose animals may move between observable states.

    Formulas may use ``time``, ``Time``, ``state``, ``recapture`` or ``previous``, ``mixture``, and for
    transitions ``to``, ``dwell`` and ``Dwell``. So M0 is ``capture="~ 1"``, Mt ``"~ time"``, Mb
    ``"~ recapture"`` and the multi-state Mh ``"~ state"``.

    Parameters
    ----------
    capture : str, default "~ 1"
        Being caught on an occasion.
    initial : str, default "~ state"
        The state on the first occasion.
    {states}
    {size}
    heterogeneity : {"mixture", "logit-normal", "beta", "binomial-beta"}, optional
        Unexplained differences between animals. They shift logit capture unless a formula names ``mixture``.
        The two beta models add the parameter ``correlation``, and allow neither time, behaviour nor states.
    {fitting}
    """

    _kind = _settings.CLOSED

    def __init__(
        self,
        *,
        capture: str = "~ 1",
        initial: str = "~ state",
        transition: str = "~ state:to",
        states: Sequence[Any] | None = None,
        ignore_states: bool = False,
        unknown_state: str | None = None,
        identification: str = "~ 1",
        misclassification: str | None = None,
        dwell: str | None = None,
        dwell_mean: str = "~ state",
        dwell_dispersion: str = "~ 1",
        likelihood: str = "full",
        groups: str | Sequence[str] | None = None,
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
        self.capture = capture
        self.initial = initial
        self.transition = transition
        self.states = states
        self.ignore_states = ignore_states
        self.unknown_state = unknown_state
        self.identification = identification
        self.misclassification = misclassification
        self.dwell = dwell
        self.dwell_mean = dwell_mean
        self.dwell_dispersion = dwell_dispersion
        self.likelihood = likelihood
        self.groups = groups
        self.heterogeneity = heterogeneity
        self.n_classes = n_classes
        self.design_data = design_data
        self.fixed = fixed
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.verbose = verbose
