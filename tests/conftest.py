import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder with `reference.json` and `data/`, which are not ours to ship."""
    folder = Path(os.environ.get("TFPCR_REFERENCE", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("third-party data are not shipped: set TFPCR_REFERENCE to the folder that holds data/")
    return folder
