import pytest

from tfpcr.data import read_histories


@pytest.fixture(scope="session")
def read(shared):
    return lambda name, **options: read_histories(shared / "data" / name, **options)


@pytest.fixture(scope="session")
def dipper(read):
    return read("dipper.csv")


@pytest.fixture(scope="session")
def hare(read):
    return read("hare.csv")
