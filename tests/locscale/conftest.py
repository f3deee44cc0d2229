import pytest

from ordmodels.datasets import fetch


def cached(function):
    pytest.importorskip("rdata")
    try:
        return function(download=False)
    except fetch.DownloadError:
        pytest.skip("the data set is not in the cache")


@pytest.fixture(scope="session")
def confidence():
    return cached(fetch.fetch_confidence)


@pytest.fixture(scope="session")
def retinopathy():
    return cached(fetch.fetch_retinopathy)
