"""Read histories from a file."""

from typing import Any

import pandas as pd

from ._encoding import decode_histories, split_histories


def read_histories(source: Any) -> pd.DataFrame:
    """Read a CSV file with a ``ch`` column or a column per occasion."""
    table = pd.read_csv(source, sep=None, engine="python", dtype={"ch": str})
    (codes, labels), freq, covariates = split_histories(table)
    head = pd.DataFrame({"ch": decode_histories(codes, labels), "freq": freq})
    return pd.concat([head, covariates], axis=1)
