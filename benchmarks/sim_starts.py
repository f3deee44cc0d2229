"""How often a fit whose likelihood is not concave ends below the best of many random starts.

python -m benchmarks.sim_starts [data sets for each row]
"""

import sys
from contextlib import suppress
from itertools import product

import numpy as np

from ordmodels.core.links import get_link
from ordmodels.errors import FitError
from ordmodels.glm.kernel.fitting import fit_problem, fit_surface
from ordmodels.glm.kernel.problem import Problem, Structure

MODELS = [
    ("cumulative", "cauchit", False),
    ("sequential", "cauchit", False),
    ("adjacent", "probit", False),
    ("reference", "cloglog", False),
    ("cumulative", "logit", True),
]
RANDOM_STARTS = 6


def simulated(rng, rows, outliers, ratio, link, scale):
    """Four levels and two covariates, of which one may have two wild values."""
    x = rng.normal(size=(rows, 2))
    y = np.digitize(x @ [1.5, -1.0] + rng.logistic(size=rows), [-1.5, 0, 1.5])
    if outliers:
        x[:2, 0] = rng.choice([-1, 1], 2) * 10 ** rng.uniform(1, 3, 2)
    structure = Structure.plain(4, 2, ratio, get_link(link))
    return Problem(structure, y, x, z=x[:, :1] if scale else None)


def misses(rng, problem):
    """Whether the first start alone, and the fit itself, end over 0.01 below the best."""
    fit = fit_problem(problem)
    surface = fit.surface
    ends = [fit_surface(surface, surface.start()).llf, fit.llf]
    for _ in range(RANDOM_STARTS):
        start = surface.start()
        start[3:5] = rng.normal(size=2) * 10 ** rng.uniform(0, 2, 2)
        with suppress(FitError):
            ends.append(fit_surface(surface, start, 60).llf)
    return np.array(ends[:2]) < max(ends) - 0.01


def main(count=40):
    rng = np.random.default_rng(0)
    print(f"ratio, link, scale, rows, outliers: misses in {count} with one start, and with all")
    for model, rows, outliers in product(MODELS, (40, 400), (False, True)):
        found = [misses(rng, simulated(rng, rows, outliers, *model)) for _ in range(count)]
        print(*model, rows, outliers, np.sum(found, axis=0), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
