"""The estimators' methods that refit the model: profiles, bootstraps and goodness of fit."""

from ..fitting._fit import Fit


class InferenceMixin:
    @property
    def _fitted(self) -> Fit:
        raise NotImplementedError
