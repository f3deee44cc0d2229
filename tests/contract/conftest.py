from functools import cache

import pytest

from tests.contract.cases import CASES, study


@pytest.fixture
def data():
    return study()


@cache
def _fit(name):
    return next(case for case in CASES if case.name == name).fit(study())


@pytest.fixture
def fit(case):
    return _fit(case.name)
