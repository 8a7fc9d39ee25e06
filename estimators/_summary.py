"""The report that ``summary()`` returns."""

import html
import textwrap
from typing import Any

import pandas as pd

from .design._settings import CJS

_MOST_ROWS = 30


class Summary:
    """A report on a fit, which prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    title : str
    facts : dict of str to str
    tables : dict of str to DataFrame
        Whole, although only the first rows of a long one are shown.
    notes : list of str
        The warnings given at ``fit``.
    """

    __module__ = "tfpcr.estimators"

    def __init__(self, title: str, facts: dict[str, str], tables: dict[str, pd.DataFrame], notes: list[str]) -> None:
        self.title, self.facts, self.tables, self.notes = title, facts, tables, notes

    def __repr__(self) -> str:
        width = max(map(len, self.facts))
        lines = [self.title, "=" * len(self.title), *(f"{k:<{width}}  {v}" for k, v in self.facts.items())]
        for note in self.notes:
            lines += ["", textwrap.fill(f"Warning: {note}", 100, subsequent_indent="  ")]
        for name, table in self.tables.items():
            text = table[:_MOST_ROWS].to_string(index=False, float_format=_number)
            lines += ["", name, "-" * len(name), text, *filter(None, [_rest(table)])]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        facts = pd.Series(self.facts).to_frame().to_html(header=False, border=0)
        parts = [f"<h3>{html.escape(self.title)}</h3>", facts]
        parts += [f"<p><b>Warning:</b> {html.escape(note)}</p>" for note in self.notes]
        for name, table in self.tables.items():
            shown = table[:_MOST_ROWS].to_html(index=False, float_format=_number, border=0)
            parts += [f"<h4>{html.escape(name)}</h4>", shown, f"<p>{_rest(table)}</p>"]
        return "\n".join(parts)


def _number(value: float) -> str:
    return (
        f"{value:,.1f}" if 100 <= abs(value) < 1e12 else f"{value:.4f}" if 1e-4 <= abs(value) < 100 else f"{value:.2g}"
    )


def _rest(table: pd.DataFrame) -> str:
    return f"... and {len(table) - _MOST_ROWS:,} more rows" if len(table) > _MOST_ROWS else ""


def summarise(estimator: Any, notes: list[str]) -> Summary:
    fit = estimator._fitted
    model, study = fit.model, fit.model.study
    periods = f" in {len(study.lengths)} periods" if len(study.lengths) > 1 else ""
    states = f", {len(study.states)} states" if len(study.states) > 1 else ""
    modelled = [name for name in model.parameters if model.terms[name].basis.columns]
    facts = {
        "Data": f"{model.data.freq.sum():,} animals, {study.occasions} occasions{periods}{states}",
        **{name: model.parameters[name].formula for name in modelled},
        "Likelihood": "given first capture" if model.settings.kind == CJS else model.settings.likelihood,
        "Log-likelihood": f"{fit.log_likelihood:.3f}",
        "Parameters": str(fit.n_parameters),
        "AIC, AICc, BIC": f"{estimator.aic_:.3f}, {estimator.aicc_:.3f}, {estimator.bic_:.3f}",
        "Converged": f"{'yes' if fit.converged else 'NO'}, best of {len(fit.restarts)} start(s)",
    }
    if model.settings.fixed:
        facts["Fixed"] = str(model.settings.fixed)
    tables = {}
    if model.settings.kind != CJS:
        tables["Population size"] = estimator.predict_abundance(by=model.settings.group_columns)
    if study.nested:
        tables["Abundance by period"] = estimator.predict_abundance()
    tables |= {name.replace("_", " ").capitalize(): estimator.estimates(name) for name in modelled}
    if len(estimator.estimable_products_):
        tables["Estimable products"] = estimator.estimable_products_
    tables["Coefficients (link scale)"] = pd.concat([estimator.coef_, estimator.coef_se_], axis=1).reset_index()
    return Summary(type(estimator).__name__, facts, tables, notes)
