"""Whether the forest's out-of-bag figures hold on new rows: ``python -m benchmarks.sim_forest``."""

import numpy as np
import pandas as pd

import ordmodels as om

RUNS, ROWS, NEW_ROWS, TREES = 30, 300, 2000, 200


def simulate(rng, rows, signal, repeats):
    """Four levels. Each person has `repeats` rows, which share every covariate but `a`."""
    person = np.arange(rows) // repeats
    data = pd.DataFrame(rng.normal(size=(rows, 6))[person]).add_prefix("x")
    data = data.assign(a=rng.normal(size=rows), g=pd.Categorical(rng.integers(0, 20, rows)[person]))
    latent = signal * (data.a + data.x0.abs() * 1.5 - 1.2) + rng.normal(size=rows)[person]
    return data.assign(y=np.digitize(latent + rng.logistic(size=rows), [-1.5, 0, 1.5]), id=person)


def one_run(seed, signal, repeats):
    rng = np.random.default_rng(seed)
    train, new = simulate(rng, ROWS, signal, repeats), simulate(rng, NEW_ROWS, signal, 1)
    new = new[new.g.isin(train.g)]
    groups = "id" if repeats > 1 else None
    fit = om.ordforest("y ~ . - id", train, trees=TREES, groups=groups, random_state=seed)
    score, ends = om.scores.rps(fit, new), fit.predict_interval(new, 0.8)
    shuffled = om.scores.rps(fit, new.assign(a=new.a.to_numpy()[::-1]))
    return {
        "score, new rows": score,
        "score, out of bag less new": fit.oob_score - score,
        "importance, new rows": shuffled - score,
        "importance, out of bag less new": fit.importance["a"] - (shuffled - score),
        "coverage of 80% intervals": new.y.between(ends.lower, ends.upper).mean(),
    }


if __name__ == "__main__":
    for name, design in {"noise": (0, 1), "signal": (1, 1), "signal, groups": (1, 5)}.items():
        runs = pd.DataFrame([one_run(seed, *design) for seed in range(RUNS)])
        print(name, runs.agg(["mean", "sem"]).T.round(4), sep="\n")
