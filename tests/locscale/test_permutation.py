import contextlib
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.errors import InputError
from ordmodels.trees.locscale.kernel.permutation import random_tables, sequential_pvalue


@pytest.fixture(scope="module")
def data():
    return om.datasets.simulate_locscale(500, random_state=0)


@pytest.mark.parametrize("factor", [1, 1000], ids=["shuffled", "hypergeometric"])
def test_random_tables_have_the_permutation_moments(factor):
    table = factor * np.array([[3.0, 0, 1, 0], [2, 5, 0, 0], [1, 1, 6, 0]])
    drawn = random_tables(table, 4000, np.random.default_rng(0))
    rows, columns, n = table.sum(axis=1), table.sum(axis=0), table.sum()
    assert (drawn.sum(axis=2) == rows).all()
    assert (drawn.sum(axis=1) == columns).all()
    mean = np.outer(rows, columns) / n
    variance = mean * np.outer(n - rows, n - columns) / (n * (n - 1))
    assert (abs(drawn.mean(axis=0) - mean) <= 4 * np.sqrt(variance / 4000)).all()
    np.testing.assert_allclose(drawn.var(axis=0), variance, rtol=0.1)


def test_a_two_by_two_table_gives_the_exact_pvalue():
    from scipy.stats import fisher_exact

    data = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [8, 4, 3, 9]})
    fit = om.locscale_tree(
        "y ~ x", data, weights="n", alpha=0.9, permutations=20000, random_state=0
    )
    assert fit.splits.pvalue[1] == pytest.approx(fisher_exact([[8, 4], [3, 9]])[1], abs=0.007)


def test_stopping_early_never_changes_the_decision():
    rng = np.random.default_rng(0)
    for _ in range(300):
        hits = rng.random(199) < rng.uniform(0.05, 0.15)
        pvalue, used = sequential_pvalue(np.array_split(hits, 7), 199, 0.1)
        assert (pvalue <= 0.1) == ((hits.sum() + 1) / 200 <= 0.1)
        assert (pvalue, used) == sequential_pvalue([hits], 199, 0.1)
    assert sequential_pvalue([np.arange(100) % 2], 1000, 0.005) == (0.5, 20)


@pytest.mark.filterwarnings("ignore::ordmodels.errors.SeparationWarning")
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "laplace"])
@pytest.mark.parametrize("n", [80, 400])
def test_screening_changes_no_pvalue(link, n):
    data = om.datasets.simulate_locscale(n, random_state=n)
    options = {"alpha": 0.9, "permutations": 300, "max_splits": 5, "random_state": 1}
    fit = om.locscale_tree("y ~ .", data, link=link, **options)
    plain = fit.fit(screen=False)
    pd.testing.assert_frame_equal(fit.splits, plain.splits)
    pd.testing.assert_frame_equal(fit.rejected_split, plain.rejected_split)


@pytest.mark.thorough
def test_the_same_for_any_n_jobs(data):
    fit = om.locscale_tree("y ~ .", data, random_state=3)
    other = fit.fit(n_jobs=2)
    pd.testing.assert_frame_equal(fit.splits, other.splits)
    pd.testing.assert_frame_equal(fit.rejected_split, other.rejected_split)
    assert not fit.rejected_split.equals(fit.fit(random_state=4).rejected_split)


def test_a_refit_draws_the_same_permutations(data):
    fit = om.locscale_tree("y ~ x4 + x5", data, alpha=1e-3)
    pd.testing.assert_frame_equal(fit.rejected_split, fit.fit(progress=False).rejected_split)


def test_levels_and_the_number_of_permutations(data):
    fit = om.locscale_tree("y ~ x1 + x3", data, scale="~ x2 + x3 + x6", random_state=0)
    assert (fit.permutations, fit.splits.level[1]) == (1000, 0.05 / 5)
    assert om.locscale_tree("y ~ .", data, max_splits=0).permutations == 1200
    with pytest.raises(InputError, match="No split can pass.*at least 239"):
        om.locscale_tree("y ~ .", data, permutations=238)
    assert len(om.locscale_tree("y ~ .", data, permutations=239, random_state=0).splits)


def test_a_used_up_covariate_leaves_the_level(confidence):
    fit = om.locscale_tree("government ~ .", confidence, max_splits=2, random_state=0)
    assert fit.splits.level.tolist() == [0.05 / 8, 0.05 / 6]


def test_progress_is_silent_in_a_log(data, capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    fit = om.locscale_tree("y ~ .", data, random_state=0)
    assert capsys.readouterr() == ("", "")
    fit.fit(progress=True)
    assert "Split 1" in capsys.readouterr().err


LONG_RUN = """
import signal, sys, ordmodels as om
signal.signal(signal.SIGINT, signal.default_int_handler)
fit = om.locscale_tree("y ~ .", om.datasets.simulate_locscale(random_state=0), max_splits=1)
fit.fit(permutations=10**7, n_jobs=int(sys.argv[1]))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("n_jobs", ["1", "2"])
def test_a_terminal_shows_progress_and_ctrl_c_stops_the_run(n_jobs):
    import termios

    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    child = subprocess.Popen([sys.executable, "-c", LONG_RUN, n_jobs], stderr=theirs)
    os.close(theirs)
    try:
        shown = b""
        while shown.count(b"Split 1, candidates") < 20:
            shown += os.read(ours, 1000)
        start = time.monotonic()
        child.send_signal(signal.SIGINT)
        while b"KeyboardInterrupt" not in shown:
            shown += os.read(ours, 1000)
        assert time.monotonic() - start < 5
        with contextlib.suppress(OSError):  # Read until no process holds the terminal.
            while os.read(ours, 1000):
                pass
        assert child.wait(30) == -signal.SIGINT
    finally:
        child.kill()
        child.wait()
        os.close(ours)
