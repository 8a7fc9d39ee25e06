"""How often goodness_of_fit rejects the true model and a wrong one, at the 5% level, on simulated data.

    python examples/fit_test_study.py [--quick]

The figures are in docs/goodness-of-fit.md.
"""

import argparse
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from tfpcr.estimators import CJS, ClosedMultiState, MultiPeriodStopover
from tqdm import tqdm

from tfpcr.distributions import CJSHistory, ClosedHistory, MultiPeriodHistory, StopoverHistory


def closed(effort: list[float]) -> ClosedHistory:
    """The closed paper's two states with low mobility, and its capture times each occasion's effort."""
    return ClosedHistory(np.outer(effort, [0.15, 0.4]), [0.4, 0.6], [[[0.7, 0.3], [0.2, 0.8]]])


def cjs(after_capture: float, effort: Sequence[float] = (1.0,) * 8) -> CJSHistory:
    """Eight occasions, survival 0.7, and capture 0.5 unless the animal was caught on the occasion before."""
    capture, release = np.reshape(effort, (8, 1, 1)), np.r_[np.full(7, 1 / 7), 0]
    return CJSHistory([[[0.7]]], 0.5 * capture, release=release, recapture=after_capture * capture, lasting=False)


def stopover(retention: list[float]) -> MultiPeriodHistory:
    """Three periods of four occasions, with this retention on each interval."""
    stays, capture = np.reshape(retention, (3, 1, 1)), np.full((4, 1, 1), 0.6)
    period = StopoverHistory([0.4, 0.2, 0.2, 0.2], stays, capture, initial=[1.0], transition=[[[1.0]]])
    return MultiPeriodHistory([0.4, 0.2, 0.4], [[0.7]], [period] * 3)


CLOSED, STOPOVER = ClosedMultiState(capture="~ state"), MultiPeriodStopover(occasions=[4, 4, 4], arrival="~ 1")
# The truth, the number of animals, and the model that is fitted.
CASES = {
    "closed, true": (closed([1.0] * 6), 100, CLOSED),
    "closed, random moves assumed": (closed([1.0] * 6), 100, ClosedMultiState(capture="~ state", transition="~ 0")),
    "CJS, true": (cjs(0.5), 300, CJS()),
    "CJS, trap response ignored": (cjs(0.75), 300, CJS()),
    "stopover, true": (stopover([0.7, 0.7, 0.7]), 200, STOPOVER),
    "stopover, falling retention ignored": (stopover([0.9, 0.7, 0.5]), 200, STOPOVER),
    "closed, varying effort ignored": (closed([0.6, 1.4] * 3), 100, CLOSED),
    "CJS, varying effort ignored": (cjs(0.5, [0.6, 1.4] * 4), 300, CJS()),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="a few CJS data sets, to check that it runs")
    parser.add_argument("--only", default="", help="the cases whose name holds this text")
    parser.add_argument("--data-sets", type=int, default=120, help="for a true model; a wrong one gets a quarter")
    parser.add_argument("--resamples", type=int, default=39)
    parser.add_argument("--min-expected", type=float, default=2.0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # small samples often put an estimate on a boundary; all are kept
    for number, (name, (truth, animals, model)) in enumerate(CASES.items()):
        if ("CJS, t" if options.quick else options.only) not in name:
            continue
        count = 3 if options.quick else options.data_sets // (1 if name.endswith("true") else 4)
        samples = truth.sample((count, animals), seed=(number, 0)).numpy().reshape(count, animals, -1)
        results = []
        for seed, X in enumerate(tqdm(samples, name, delay=10, mininterval=10)):
            model.set_params(n_init=1).fit(X[X.any(axis=1)])
            test = model.goodness_of_fit(options.resamples, min_expected=options.min_expected, random_state=seed)
            results.append({"rejected": test.p_value <= 0.05, "c_hat": test.c_hat, "failed": test.n_failed})
        table = pd.DataFrame(results)
        print(
            f"{name}: rejected {table['rejected'].sum()} of {count}; c-hat {table['c_hat'].mean():.2f} "
            f"(sd {table['c_hat'].std():.2f}); {table['failed'].sum()} replicates failed",
            flush=True,
        )


if __name__ == "__main__":
    main()
