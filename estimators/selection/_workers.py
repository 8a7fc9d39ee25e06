"""Jobs on whatever joblib backend the user has chosen."""

from collections.abc import Iterable
from typing import Any

from joblib import Parallel


def results_of(calls: Iterable[Any], n_jobs: int | None) -> Iterable[Any]:
    """The results of delayed calls in their order, each as soon as the backend can hand it over."""
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # the multiprocessing backend has no generators
        parallel = Parallel(n_jobs)
    return parallel(calls)
