"""A fit as a TensorFlow Probability object."""

from typing import Any

import numpy as np

from ..design._assembly import Assembly, build_history
from ..design._settings import CJS
from ..fitting._fit import Fit
from ._simulation import release_arrays


def fitted_distribution(fit: Fit) -> Any:
    """Batched over groups, or over the rows of the data if animals differ (in CJS they do, by release)."""
    model, sample = fit.model, fit.model.design.sample
    assembly, is_cjs = Assembly(model.design), model.settings.kind == CJS
    by_row = is_cjs or sample.profiles > sample.group.max() + 1
    profiles = sample.profile[sample.row_of] if by_row else np.arange(sample.profiles)
    arrays = assembly.for_profiles(profiles)(fit.theta[None])[0]
    if is_cjs:
        arrays = release_arrays(assembly, arrays, sample.codes[sample.row_of])
    batch = (0,) if by_row or model.settings.groups else (0, 0)
    return build_history(assembly.structure, {name: np.array(array[batch]) for name, array in arrays.items()})
