"""The estimators' plotting methods."""


class PlotsMixin:
    pass
