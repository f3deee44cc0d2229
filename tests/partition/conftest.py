import json
from pathlib import Path

import pytest

from ordmodels import Node
from ordmodels.datasets.bundled import load_backpain, load_travel_mode
from ordmodels.datasets.pears import simulate_pear_trees


@pytest.fixture(scope="session")
def answers():
    return json.loads((Path(__file__).parents[1] / "reference/partition/answers.json").read_text())


@pytest.fixture
def pain():
    return load_backpain()


@pytest.fixture
def travel():
    return load_travel_mode()


@pytest.fixture
def pears():
    return simulate_pear_trees(random_state=0)


@pytest.fixture
def paper_tree():
    middle = Node([Node(["same", "slight"], "~ 1"), "moderate"], "~ x2", link="laplace")
    return ["worse", middle, Node(["marked", "complete"], "~ 1")]
