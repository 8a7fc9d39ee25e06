"""Capture-recapture models as scikit-learn estimators, with their inference, selection and plots."""

from . import inference, plots, selection
from ._cjs import CJS
from ._closed import ClosedMultiState
from ._stopover import MultiPeriodStopover
from ._summary import Summary
from ._warnings import EstimabilityWarning, LocalOptimumWarning
from .inference import *  # noqa: F403
from .plots import *  # noqa: F403
from .selection import *  # noqa: F403

__all__ = [
    "CJS",
    "ClosedMultiState",
    "EstimabilityWarning",
    "LocalOptimumWarning",
    "MultiPeriodStopover",
    "Summary",
]
__all__ += inference.__all__
__all__ += plots.__all__
__all__ += selection.__all__
