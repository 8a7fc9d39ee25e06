"""The simulation study of Worthington, McCrea, King and Griffiths (2019), section 3. All data are simulated.

    python examples/stopover_study.py OUTPUT_FOLDER [--quick] [--jobs N]

The multi-period stopover model is set against separate fits to each of 3 periods, for N = 100 and N = 1,000.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.patches import Patch
from scipy.special import expit
from tfpcr.estimators import MultiPeriodStopover, simulation_study

from tfpcr.distributions import MultiPeriodHistory, StopoverHistory

SHARED = {"arrival_link": "cumulative", "retention": "~ time + Age", "capture": "~ state", "n_init": 2}
MODELS = {
    "single-period": MultiPeriodStopover(arrival="~ Time", **SHARED),
    "multi-period": MultiPeriodStopover(occasions=[5, 5, 5], arrival="~ Time + period", **SHARED),
}
COLOURS = {"single-period": "white", "multi-period": "0.7"}
# Each panel's rows of the estimates, and the variables that tell its boxes apart.
PANELS = {
    "N(t), % of the truth": ("quantity == 'abundance' and time.isna()", ["period"]),
    "Capture": ("quantity == 'capture'", ["state"]),
    "Initial state 1": ("quantity == 'initial' and state == '1'", ["state"]),
    "Transition": ("quantity == 'transition' and state != to", ["state", "to"]),
    "Arrival": ("quantity == 'arrival'", ["period", "time"]),
    "Retention": ("quantity == 'retention'", ["time", "age"]),
}


def truth():
    retention = expit(np.array([2.5, 1.8, 2.1, 1.4])[:, None] - np.arange(4))  # [interval, age]
    periods = []
    for shift in (-1, 0, -2):
        arrived = expit(np.arange(1, 6) + shift)
        periods.append(
            StopoverHistory(
                arrival=np.diff(arrived, prepend=0) / arrived[-1],
                retention=retention[:, :, None],
                capture=np.array([[[0.6, 0.8]]]),
                initial=np.array([0.35, 0.65]),
                transition=np.array([[[0.4, 0.6], [0.3, 0.7]]]),
            )
        )
    return MultiPeriodHistory(np.array([0.4, 0.2, 0.4]), np.array([[0.7]]), periods)


def run(size, models=MODELS, n_datasets=1000, n_jobs=None):
    return simulation_study(
        truth(),
        models,
        n_datasets,
        population_size=size,
        by=[["period"], ["period", "time", "state"]],
        per_period=["single-period"],
        n_jobs=n_jobs,
        random_state=size,
    )


def errors_of(study, panel):
    rows = study.estimates.query(f"~failed and {PANELS[panel][0]}")
    error = rows["estimate"] - rows["truth"]
    return rows.assign(error=100 * error / rows["truth"] if "%" in panel else error)


def box_plots(study, title, path):
    """Where the truth is the same in every period, a single-period box holds the fits to all three."""
    names = list(PANELS)
    figure, panels = plt.subplot_mosaic(
        [names[:4], [names[4]] * 4, [names[5]] * 4],
        figsize=(10, 7.5),
        layout="constrained",
        width_ratios=[3, 2, 1.3, 2],
    )
    for panel, axes in panels.items():
        rows, keys = errors_of(study, panel), PANELS[panel][1]
        axes.axhline(0, color="tab:red", linewidth=0.8)
        for shift, (model, colour) in zip((-0.2, 0.2), COLOURS.items(), strict=True):
            cells, errors = zip(*rows[rows["model"] == model].groupby(keys)["error"], strict=True)
            axes.boxplot(
                errors,
                positions=np.arange(len(cells)) + shift,
                widths=0.35,
                patch_artist=True,
                boxprops={"facecolor": colour},
                medianprops={"color": "black"},
                flierprops={"marker": ".", "markersize": 2},
            )
        axes.set_xticks(range(len(cells)), [", ".join(map(str, cell)) for cell in cells])
        axes.set(title=panel, xlabel=", ".join(keys))
        if "%" in panel and (above := (rows["error"] > 100).sum()):
            axes.set_ylim(rows["error"].min() - 5, 100)
            axes.set_xlabel(f"period ({above} above the panel)")
    handles = [Patch(facecolor=colour, edgecolor="black", label=model) for model, colour in COLOURS.items()]
    figure.legend(handles=handles, loc="outside upper right", ncols=2, frameon=False)
    figure.suptitle(title, x=0.08, ha="left")
    figure.supylabel("Estimate minus truth")
    figure.savefig(path, dpi=80)
    plt.close(figure)


def report(studies, folder):
    summary = pd.concat({size: study.summary() for size, study in studies.items()}, names=["N"]).droplevel(1)
    failures = pd.concat({size: study.failures() for size, study in studies.items()}, names=["N"])
    summary.to_csv(folder / "stopover-summary.csv")
    failures.to_csv(folder / "stopover-failures.csv")
    print(failures.to_string())
    for size, study in studies.items():
        errors = errors_of(study, next(iter(PANELS))).groupby(["model", "period"])["error"]
        print(f"\nN = {size}: error in N(t), % of the truth")
        print(errors.agg(["mean", "sem", "median", "std"]).round(2).to_string())
        box_plots(study, f"N = {size:,}", folder / f"stopover-{size}.png")
    cells = summary.query("quantity != 'population_size' and (quantity != 'abundance' or time.notna())")
    cells = cells.assign(absolute_bias=cells["bias"].abs()).groupby(["N", "quantity", "model"])
    print("\nMeans over the cells of each quantity (abundance is by occasion and state)")
    print(cells[["absolute_bias", "sd"]].mean().unstack().round(3).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the tables and figures go")
    parser.add_argument("--quick", action="store_true", help="5 data sets with N = 1,000, as a check that it runs")
    parser.add_argument("--jobs", type=int, help="worker processes")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    sizes, count = ([1000], 5) if options.quick else ([100, 1000], 1000)
    report({size: run(size, MODELS, count, options.jobs) for size in sizes}, options.folder)


if __name__ == "__main__":
    main()
