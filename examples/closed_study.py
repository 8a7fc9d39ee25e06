"""The simulation study of the closed multi-state paper, section 4. All data are simulated.

    python examples/closed_study.py OUTPUT_FOLDER [--quick] [--jobs N]

Nine models estimate N = 100 from 6 occasions, with 2 or 3 states and low or high mobility between them.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from tfpcr.estimators import ClosedMultiState, simulation_study

from tfpcr.distributions import ClosedHistory

SIZE, OCCASIONS = 100, 6
TWO = {"capture": [0.15, 0.4], "initial": [0.4, 0.6]}
THREE = {"capture": [0.15, 0.25, 0.4], "initial": [0.33, 0.4, 0.27]}
SETTINGS = {
    "2 states, low mobility": (TWO, [[0.7, 0.3], [0.2, 0.8]]),
    "2 states, high mobility": (TWO, [[0.1, 0.9], [0.6, 0.4]]),
    "3 states, low mobility": (THREE, [[0.76, 0.12, 0.12], [0.1, 0.8, 0.1], [0.15, 0.15, 0.7]]),
    "3 states, high mobility": (THREE, [[0.28, 0.36, 0.36], [0.3, 0.4, 0.3], [0.45, 0.45, 0.1]]),
}
MODELS = {
    "M0": ClosedMultiState(ignore_states=True),
    "Mt": ClosedMultiState(ignore_states=True, capture="~ time"),
    "Mb": ClosedMultiState(ignore_states=True, capture="~ recapture"),
    "Mh(2)": ClosedMultiState(ignore_states=True, heterogeneity="mixture"),
    "Mh(3)": ClosedMultiState(ignore_states=True, heterogeneity="mixture", n_classes=3),
    "Mh(be)": ClosedMultiState(ignore_states=True, heterogeneity="beta"),
    "Mh(b-be)": ClosedMultiState(ignore_states=True, heterogeneity="binomial-beta"),
    "multi-state": ClosedMultiState(capture="~ state"),
    "conditional": ClosedMultiState(capture="~ state", likelihood="conditional"),
}


def truth(setting):
    states, moves = SETTINGS[setting]
    return ClosedHistory(
        np.array([states["capture"]]), np.array(states["initial"]), np.array([moves]), num_steps=OCCASIONS
    )


def run(setting, models=MODELS, n_datasets=1000, n_jobs=None):
    return simulation_study(
        truth(setting),
        models,
        n_datasets,
        population_size=SIZE,
        by=["time", "state"],
        parameters=["capture", "initial", "transition"],
        batch_size=250,
        n_jobs=n_jobs,
        random_state=list(SETTINGS).index(setting),
    )


def box_plots(studies, choose, label, ylabel, limits, path):
    """A panel for each setting, with a box of errors for each label of the chosen estimates."""
    figure, panels = plt.subplots(
        (len(studies) + 1) // 2, min(len(studies), 2), figsize=(10, 6), sharey=True, squeeze=False, layout="constrained"
    )
    for axes, (setting, study) in zip(panels.flat, studies.items(), strict=True):
        rows = study.estimates.query(f"~failed and {choose}")
        groups = (rows["estimate"] - rows["truth"]).groupby(label(rows), sort=False)
        names, errors = zip(*groups, strict=True)
        axes.axhline(0, color="tab:red", linewidth=0.8)
        axes.boxplot(errors, flierprops={"marker": ".", "markersize": 2}, medianprops={"color": "black"})
        axes.set_xticks(range(1, len(names) + 1), names, rotation=45, ha="right", fontsize=9)
        axes.set(title=setting, ylim=limits)
        for position, values in enumerate(errors, 1):
            if above := (values > limits[1]).sum():
                axes.annotate(f"{above}↑", (position + 0.08, 0.97 * limits[1]), va="top", fontsize=8, color="tab:blue")
    figure.supylabel(ylabel)
    figure.savefig(path, dpi=80)
    plt.close(figure)


def parameter_label(rows):
    symbol = rows["quantity"].map({"capture": "p", "initial": "alpha", "transition": "psi"})
    return symbol + "(" + rows["state"] + ("," + rows["to"]).fillna("") + ")"


def report(studies, folder):
    summary = pd.concat({name: study.summary() for name, study in studies.items()}, names=["setting"]).droplevel(1)
    failures = pd.concat({name: study.failures() for name, study in studies.items()}, names=["setting"])
    summary.to_csv(folder / "closed-summary.csv")
    failures.to_csv(folder / "closed-failures.csv")
    columns = ["model", "n_failed", "bias", "bias_se", "median_bias", "sd", "iqr", "rmse"]
    print(summary.query("quantity == 'population_size'")[columns].round(2).to_string())
    for name, study in studies.items():
        sizes = study.estimates.query("quantity == 'population_size' and ~failed")
        sizes = sizes.pivot(index="dataset", columns="model", values="estimate")
        gap = (sizes["conditional"] - sizes["multi-state"]).dropna()
        print(f"{name}: conditional minus full N has median {gap.median():.2f}, 95% below {gap.quantile(0.95):.2f}")

    true_model = "model == 'multi-state' and quantity"
    box_plots(
        studies,
        "quantity == 'population_size'",
        lambda rows: rows["model"],
        "Error in N (true N = 100)",
        (-40, 100),
        folder / "closed-size.png",
    )
    box_plots(
        studies,
        f"{true_model} in ('capture', 'initial', 'transition') and state != to",
        parameter_label,
        "Error in the multi-state model's parameters",
        (-0.95, 0.95),
        folder / "closed-parameters.png",
    )
    box_plots(
        studies,
        f"{true_model} == 'abundance'",
        lambda rows: "t" + rows["time"].astype(str) + " s" + rows["state"],
        "Error in abundance, by occasion t and state s",
        (-70, 90),
        folder / "closed-states.png",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the tables and figures go")
    parser.add_argument("--quick", action="store_true", help="10 data sets of one setting, as a check that it runs")
    parser.add_argument("--jobs", type=int, help="worker processes")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    settings, count = (list(SETTINGS)[:1], 10) if options.quick else (SETTINGS, 1000)
    report({setting: run(setting, MODELS, count, options.jobs) for setting in settings}, options.folder)


if __name__ == "__main__":
    main()
