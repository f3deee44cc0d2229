"""Every model, fitted to one simulated study, so that one suite holds them all to one contract."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import ordmodels as om

LEVELS = [1, 2, 3, 4]
RHS = "x + g"


def study(n=300):
    """Two four-level responses that rise with x and with g. Pairs of rows share an id."""
    rng = np.random.default_rng(11)
    x, g = rng.normal(size=n).round(2), rng.choice(["a", "b", "c"], n)
    shared = 1.2 * x + (g == "b") + 2 * (g == "c") + rng.normal(size=n // 2).repeat(2)
    y, y2 = (np.digitize(shared + rng.logistic(size=n), [-0.7, 1, 2.7]) + 1 for _ in range(2))
    rows = np.arange(n)
    columns = {"y": y, "y2": y2, "x": x, "g": g, "id": rows // 2, "item": rows % 2 + 1}
    return pd.DataFrame(columns).assign(w=rng.integers(1, 4, n // 2).repeat(2))


def one_row_a_person(data):
    return data.drop(columns=["id", "item"])


def as_choices(data):
    """y as a choice among four alternatives, each with a cost."""
    long = data.drop(columns=["id", "item"]).assign(case=np.arange(len(data)))
    long = long.take(np.arange(len(data)).repeat(4))
    alt = np.tile(LEVELS, len(data))
    cost = np.cos(alt * long.y2.to_numpy(dtype=float) + alt**2)
    return long.assign(alt=alt, cost=cost, chosen=long.y.to_numpy(dtype=float) == alt)


@dataclass
class Case:
    name: str
    #: (data, right-hand side, the response's labels in order, common keywords) -> results
    call: Callable
    #: What the model has, of: se, llf, cuts, predict, linpred, response (an ordered y), exact (no
    #: chance), routes (missing covariates), rows (predicts one row for each row of data),
    #: groups (an effect for each id).
    has: str
    shape: Callable = lambda data: data

    def __post_init__(self):
        self.has = set(self.has.split())

    def fit(self, data, rhs=RHS, labels=LEVELS, **options):
        return self.call(self.shape(data), rhs, labels, options)


def plain(function, left="y", **own):
    return lambda data, rhs, labels, options: getattr(om, function)(
        f"{left} ~ {rhs}", data, **own, **options
    )


def partitioned(data, rhs, labels, options):
    return om.pcglm(f"y ~ {rhs}", data, tree=[labels[0], labels[1:3], labels[3]], **options)


def nested(data, rhs, labels, options):
    nests = {"low": [1, 2], "high": [3, 4]}
    own = {"case": "case", "alternative": "alt", "nests": nests, "chooser": f"~ {rhs}"}
    # The cost has no effect, which leaves nothing to estimate the nests' λ from.
    return om.nested_logit("chosen ~ cost", data, lambdas=0.7, **own, **options)


def mixed(data, rhs, labels, options):
    return om.clmm(f"y ~ {rhs} + (1 | id)", data, **options)


GLM = "se llf cuts predict linpred response exact rows"
CASES = [
    Case("clm", plain("clm"), GLM),
    Case("orm", plain("orm"), "se llf predict linpred response exact rows"),
    Case("clmm", mixed, f"{GLM} groups"),
    Case("catglm", plain("catglm", ratio="adjacent", design="complete"), GLM),
    Case("stereotype", plain("stereotype"), GLM),
    Case("ordgee", plain("ordgee"), "se cuts predict linpred response exact rows"),
    Case(
        "ordgee_wide",
        plain("ordgee", "y + y2", method="alr"),
        "se cuts predict linpred response exact",
        one_row_a_person,
    ),
    Case("pcglm", partitioned, "se llf predict response exact rows"),
    Case("select_pcglm", plain("select_pcglm", refine=False), "se llf predict response exact rows"),
    Case("nested_logit", nested, "se llf predict exact", as_choices),
    Case(
        "locscale_tree",
        plain("locscale_tree", alpha=1, max_splits=3, min_leaf=20),
        "se llf cuts predict response exact routes rows",
    ),
    Case(
        "mvord_tree",
        plain("mvord_tree", "y + y2", folds=2, repeats=2, max_depth=2, random_state=0),
        "llf predict response routes rows",
    ),
    Case("ordforest", plain("ordforest", trees=30, random_state=0), "predict response routes rows"),
    Case(
        "ordnet",
        plain("ordnet", folds=3, penalties=12, random_state=0),
        "cuts predict linpred response rows",
    ),
    Case("torque", plain("torque", indices=1, jitters=2, random_state=0), "predict response rows"),
    Case("two_index", plain("two_index"), "se llf predict linpred response exact rows"),
    Case("cancor", plain("cancor", jitters=2, random_state=0), "response"),
]


def each(*needs, without=None):
    """Run a test for every model that has all of `needs`."""
    cases = [c for c in CASES if set(needs) <= c.has and without not in c.has]
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


def assert_same_fit(one, other, rtol=1e-7):
    np.testing.assert_allclose(one.params.to_numpy(), other.params.to_numpy(), rtol, rtol)
