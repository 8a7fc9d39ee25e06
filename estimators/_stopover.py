"""The multi-state, multi-period stopover estimator."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ._base import CaptureRecapture
from ._docs import public_estimator
from .design import _settings
from .inference._duration import duration_table


@public_estimator
class MultiPeriodStopover(CaptureRecapture):
    """Abundance when animals come and go both within and between periods (Worthington et al. 2019).

    Formulas may use ``period``, ``time``, ``occasion``, ``age`` and ``tenure`` (factors; capitalised,
    numbers), ``state``, ``last_state``, ``recapture`` or ``previous``, and ``mixture``, where they apply.

    Parameters
    ----------
    {periods}
    capture : str, default "~ 1"
        Being caught on an occasion, for an animal that is present.
    recruitment : str, default "~ period"
        The period in which an animal first attends.
    survival : str, default "~ 1"
        Between periods, per unit of ``intervals``. With one period there is only ``retention``.
    skip, resume : str, optional
        The chance that an attending survivor stays away next period, and that an absent one comes back.
        With ``skip`` alone, it always comes back after one period.
    arrival : str, default "~ time"
        The occasion of arrival within a period.
    arrival_link : {"multinomial", "cumulative"}, default "multinomial"
        "cumulative" models the logit of the share that has arrived, which must rise.
    retention : str, default "~ 1"
        Staying from one occasion to the next.
    max_age, max_tenure : int, optional
        The most occasions that a stay, and the most periods that a life, can last.
    initial : str, default "~ state"
        The state on arrival.
    {states}
    {size}
    heterogeneity : {"mixture", "logit-normal"}, optional
        Unexplained differences between animals. They shift logit capture unless a formula names ``mixture``.
    {fitting}
    """

    _kind = _settings.STOPOVER

    def __init__(
        self,
        *,
        occasions: Sequence[int] | None = None,
        intervals: Sequence[float] | None = None,
        capture: str = "~ 1",
        recruitment: str = "~ period",
        survival: str = "~ 1",
        skip: str | None = None,
        resume: str | None = None,
        arrival: str = "~ time",
        arrival_link: str = "multinomial",
        retention: str = "~ 1",
        max_age: int | None = None,
        max_tenure: int | None = None,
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
        self.occasions = occasions
        self.intervals = intervals
        self.capture = capture
        self.recruitment = recruitment
        self.survival = survival
        self.skip = skip
        self.resume = resume
        self.arrival = arrival
        self.arrival_link = arrival_link
        self.retention = retention
        self.max_age = max_age
        self.max_tenure = max_tenure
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

    def stopover_duration(self, *, level: float = 0.95, c_hat: float = 1.0) -> pd.DataFrame:
        """The mean length of a stay, in occasions or in the units of ``intervals``.

        A stay counts each occasion from arrival to the last one present, so it is cut short by the ends
        of the period.

        Parameters
        ----------
        level : float, default 0.95
        c_hat : float, default 1
            Overdispersion, by which variances are multiplied.

        Returns
        -------
        DataFrame
            The groups and ``period``, then ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        return duration_table(self._fitted, level, c_hat)
