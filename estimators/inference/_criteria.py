"""Scores and information criteria."""

import numpy as np

from tfpcr.data._encoding import Encoded

from ..design._model import Design
from ..design._settings import CJS, CLOSED
from ..fitting._fit import Fit
from ..fitting._likelihood import log_orderings, row_log_probs
from ._identity import same_sample

CRITERIA = ("aic", "aicc", "bic")


def effective_size(design: Design) -> float:
    """MARK's effective sample size: releases for CJS, animals times occasions if closed, else captures."""
    sample, kind = design.sample, design.model.settings.kind
    seen = sample.codes > 0
    if kind == CJS:
        return float(sample.freq @ (seen[:, :-1].sum(axis=1) - (sample.removed & ~seen[:, -1])))
    return float(sample.freq @ (sample.sampled[sample.profile] if kind == CLOSED else seen).sum(axis=1))


def information_criterion(name: str, log_likelihood: float, parameters: int, size: float) -> float:
    if name not in CRITERIA:
        raise ValueError(f"criterion must be None or one of {CRITERIA}, not {name!r}.")
    penalty = parameters * (np.log(max(size, 1.0)) if name == "bic" else 2.0)
    if name == "aicc":
        spare = size - parameters - 1
        penalty += 2 * parameters * (parameters + 1) / spare if spare > 0 else np.inf
    return float(penalty - 2 * log_likelihood)


def conditional_log_probs(fit: Fit, design: Design) -> np.ndarray:
    """Each distinct row's log-probability given that the animal was seen."""
    log_probs, log_unseen = row_log_probs(design, fit.theta[None])
    return log_probs[0] - np.log(-np.expm1(log_unseen[0]))[design.sample.profile]


def weighted_total(freq: np.ndarray, log_probs: np.ndarray) -> float:
    return float(freq[freq > 0] @ log_probs[freq > 0])


def criterion_on(fit: Fit, data: Encoded, name: str) -> float:
    """A criterion at the fitted probabilities. On other data than the training set, N is n / (1 - L0)."""
    if same_sample(fit.model, data):
        return information_criterion(name, fit.log_likelihood, fit.n_parameters, effective_size(fit.model.design))
    design = fit.model.apply(data)
    sample = design.sample
    if fit.model.settings.estimates_unseen:
        log_probs, log_unseen = (result[0] for result in row_log_probs(design, fit.theta[None]))
        seen = np.bincount(sample.profile, sample.freq)
        unseen = seen / np.expm1(-log_unseen)
        total = weighted_total(sample.freq, log_probs) + weighted_total(unseen, log_unseen)
        total += float(log_orderings(seen, unseen).sum())
    else:
        total = weighted_total(sample.freq, conditional_log_probs(fit, design))
    return information_criterion(name, total, fit.n_parameters, effective_size(design))
