import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ordmodels.core.links import Student, get_link
from ordmodels.errors import InputError

CASES = [
    ("logistic", stats.logistic),
    ("normal", stats.norm),
    ("gumbel_min", stats.gumbel_l),
    ("gumbel_max", stats.gumbel_r),
    ("cauchit", stats.cauchy),
    ("laplace", stats.laplace),
    (Student(3.5), stats.t(3.5)),
]


@pytest.mark.parametrize(("name", "reference"), CASES)
def test_links_equal_scipy(name, reference):
    link, x = get_link(name), np.linspace(-5, 5, 40)
    for method in ["cdf", "sf", "pdf", "logcdf", "logsf", "logpdf"]:
        assert_allclose(getattr(link, method)(x), getattr(reference, method)(x), 1e-9, 1e-15)
    assert_allclose(link.dpdf(x), (link.pdf(x + 1e-6) - link.pdf(x - 1e-6)) / 2e-6, atol=1e-8)
    assert_allclose(link.curve(x), [link.cdf(x), link.pdf(x), link.dlogpdf(x)], atol=1e-14)
    p = np.array([0, 1e-9, 0.2, 0.5, 0.9, 1])
    assert_allclose(link.ppf(p), reference.ppf(p), rtol=1e-6, atol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [name for name, _ in CASES])
def test_tails_are_finite_and_quiet(name):
    link, far, ends = get_link(name), np.array([-1e4, 1e4]), np.array([-np.inf, np.inf])
    for method in [link.logcdf, link.logsf, link.logpdf, link.dlogpdf]:
        assert np.isfinite(method(far)).all()
    assert link.cdf(ends).tolist() == link.sf(-ends).tolist() == [0, 1]
    assert link.pdf(ends).tolist() == link.dpdf(ends).tolist() == [0, 0]


def test_bad_links_are_refused():
    with pytest.raises(InputError, match="Did you mean 'probit'"):
        get_link("probti")
    for df in [0, -1, np.inf, np.nan, "3", True]:
        with pytest.raises(InputError, match="positive"):
            Student(df)
