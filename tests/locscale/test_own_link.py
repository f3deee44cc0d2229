"""A user's own link, which the compiled search reads from a table."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import ordmodels as om
from ordmodels.core.links import LINKS, Link, Logit, Student
from ordmodels.datasets.locscale import simulate_locscale
from ordmodels.trees.locscale.kernel import compiled
from ordmodels.trees.locscale.kernel.links import for_kernel


class MyLogit(Link):
    name = "my logit"

    def logcdf(self, x):
        return special.log_expit(x)

    def logpdf(self, x):
        return special.log_expit(x) + special.log_expit(-x)

    def dlogpdf(self, x):
        return 1 - 2 * special.expit(x)

    def ppf(self, p):
        return special.logit(p)


class Copy(Link):
    """Another link, moved by `shift`."""

    def __init__(self, link, shift=0.0):
        self.link, self.shift = link, shift
        self.name, self.log_concave = link.name, link.log_concave

    def logcdf(self, x):
        return self.link.logcdf(x - self.shift)

    def logsf(self, x):
        return self.link.logsf(x - self.shift)

    def logpdf(self, x):
        return self.link.logpdf(x - self.shift)

    def dlogpdf(self, x):
        return self.link.dlogpdf(x - self.shift)

    def ppf(self, p):
        return self.link.ppf(p) + self.shift


class Rounded(MyLogit):
    def logsf(self, x):
        return np.log(1 - special.expit(x))


def looked_up(link, z):
    code = for_kernel(link)
    assert code[2] is not None
    return np.array([compiled.distribution(value, *code) for value in z]).T


@pytest.mark.parametrize("known", [*LINKS.values(), Student(0.7), Student(300)], ids=str)
def test_the_table_holds_far_into_both_tails(known):
    rng, link = np.random.default_rng(0), Copy(known, 0.3)
    z = rng.normal(size=2000) * 10 ** rng.uniform(-3, 4, 2000)
    found = looked_up(link, z)
    expected = [link.cdf(z), link.sf(z), link.pdf(z), link.dpdf(z)]
    np.testing.assert_allclose(found[:3], expected[:3], rtol=1e-8, atol=1e-290)
    np.testing.assert_allclose(found[3], expected[3], rtol=1e-8, atol=1e-10)


def test_a_link_that_rounds_in_its_tail_is_tabulated_as_well_as_it_allows():
    z = np.linspace(-50, 50, 999)
    np.testing.assert_allclose(looked_up(Rounded(), z)[1], special.expit(-z), 1e-9, 1e-14)


def test_a_subclass_is_not_taken_for_the_link_whose_name_it_keeps():
    assert for_kernel(type("Mine", (Logit,), {})())[2] is not None
    assert for_kernel(Logit())[2] is None


@pytest.mark.parametrize(
    ("own", "name"),
    [(MyLogit(), "logit"), *((Copy(LINKS[name]), name) for name in ("cloglog", "cauchit"))],
)
def test_a_copy_gives_the_splits_and_estimates_of_the_named_link(own, name):
    data = simulate_locscale(600, random_state=0)
    mine, named = (
        om.locscale_tree("y ~ .", data, link=link, permutations=400, random_state=0)
        for link in (own, name)
    )
    assert len(named.splits) > 1
    pd.testing.assert_frame_equal(mine.splits, named.splits, rtol=1e-7)
    # This candidate's scale runs to infinity, so its ratio depends on where the climb stops.
    pd.testing.assert_frame_equal(mine.rejected_split, named.rejected_split, rtol=1e-4)
    np.testing.assert_allclose(mine.params, named.params, atol=1e-7)
    np.testing.assert_allclose(mine.bse, named.bse, atol=1e-7)
    np.testing.assert_allclose(mine.predict(), named.predict(), atol=1e-8)
    assert mine.final_model.llf == pytest.approx(named.llf, abs=1e-6)


def test_it_is_saved_and_refitted(tmp_path):
    data = simulate_locscale(300, random_state=0)
    fit = om.locscale_tree("y ~ .", data, link=MyLogit(), alpha=1, max_splits=2)
    fit.save(tmp_path / "fit.ordm")
    loaded = om.load(tmp_path / "fit.ordm", namespace={"MyLogit": MyLogit})
    np.testing.assert_allclose(loaded.fit(screen=False).params, fit.params)
