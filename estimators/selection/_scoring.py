"""Information criteria in the form that scikit-learn's searches take."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator
from sklearn.pipeline import Pipeline


def _score(estimator: Any, X: Any, criterion: str) -> float:
    # Pipeline.score passes keywords on only under metadata routing, which is a global switch.
    if isinstance(estimator, Pipeline):
        return _score(estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X, criterion)
    if hasattr(estimator, "best_estimator_"):
        return _score(estimator.best_estimator_, X, criterion)
    return estimator.score(X, criterion=criterion)


def neg_aic(estimator: Any, X: Any, y: Any = None) -> float:
    """Minus the AIC, as a scorer: use it with ``cv=WholeSample()``.

    A scorer sees one model at a time, so it cannot tell whether the candidates' likelihoods compare.
    `compare` can: pass it the fitted search.

    Parameters
    ----------
    estimator : fitted estimator, or a Pipeline or search that ends in one
    X : histories
    y : ignored

    Returns
    -------
    float
        Greater is better.
    """
    return _score(estimator, X, "aic")


def neg_aicc(estimator: Any, X: Any, y: Any = None) -> float:
    """Minus the AICc, as a scorer. See `neg_aic`."""
    return _score(estimator, X, "aicc")


def neg_bic(estimator: Any, X: Any, y: Any = None) -> float:
    """Minus the BIC, as a scorer. See `neg_aic`."""
    return _score(estimator, X, "bic")


CRITERION_OF_SCORER = {neg_aic: "aic", neg_aicc: "aicc", neg_bic: "bic"}
for _scorer in CRITERION_OF_SCORER:
    _scorer.__module__ = "tfpcr.estimators"


class WholeSample(BaseCrossValidator):
    """One "split" that trains and scores on all rows, for choosing by an information criterion."""

    __module__ = "tfpcr.estimators"

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions ``[n_rows]`` of all rows, twice."""
        rows = np.arange(X.shape[0] if hasattr(X, "shape") else len(X))
        yield rows, rows.copy()

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Always 1."""
        return 1
