import io
import warnings

import pytest

from tfpcr.data import DataWarning, read_histories


@pytest.fixture(autouse=True)
def no_unexpected_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield


@pytest.fixture(scope="session")
def read():
    """Read histories from the content of a file."""

    def read(content, **options):
        return read_histories(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)

    return read
