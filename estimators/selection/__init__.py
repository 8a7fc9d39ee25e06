"""Choosing among models, averaging over them, and trying them on simulated studies."""

from ._averaging import ModelAverage
from ._comparison import LikelihoodRatio, compare, likelihood_ratio_test
from ._scoring import WholeSample, neg_aic, neg_aicc, neg_bic
from ._simulation_study import SimulationStudy, simulation_study
from ._step_up import StepUpSearch

__all__ = [
    "LikelihoodRatio",
    "ModelAverage",
    "SimulationStudy",
    "StepUpSearch",
    "WholeSample",
    "compare",
    "likelihood_ratio_test",
    "neg_aic",
    "neg_aicc",
    "neg_bic",
    "simulation_study",
]
