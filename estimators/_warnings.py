"""Warnings about doubtful estimates. A fit that did not converge gives scikit-learn's ConvergenceWarning."""


class EstimabilityWarning(UserWarning):
    """The data do not determine an estimate, or put it on the edge of its range."""

    __module__ = "tfpcr.estimators"


class LocalOptimumWarning(UserWarning):
    """Restarts ended at different likelihoods, so the best one found may not be the best there is."""

    __module__ = "tfpcr.estimators"
