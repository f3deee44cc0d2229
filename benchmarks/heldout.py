"""Held-out scores on real data: ``python -m benchmarks.heldout [model ...] [--data name ...]``.

The named models are run again, and the other rows are kept from heldout.csv. With no model it
only prints the tables; ``--write`` also puts them in docs/validation.md. To add a model, add a
line to `MODELS`. The data come from R's packages, and are not bundled.
"""

import argparse
import re
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import ordmodels as om
from benchmarks.harness import ROOT, run_r

SCORES = Path(__file__).with_suffix(".csv")
PAGE = ROOT / "docs" / "validation.md"
FOLDS, MOST_ROWS = 5, 1750
#: By name: the data in R, the response, the covariates, and the column of people, if any.
DATA = {
    "BEPS": (
        "carData::BEPS",
        "economic.cond.national",
        "vote age Europe political.knowledge gender Blair Hague",
        None,
    ),
    "WVS": ("carData::WVS", "poverty", "religion degree country age gender", None),
    "diamonds": ("ggplot2::diamonds", "cut", "carat depth table price color clarity", None),
    "soup": (
        "ordinal::soup",
        "SURENESS",
        "PRODID DAY SOUPTYPE SOUPFREQ COLD GENDER AGEGROUP LOCATION",
        "RESP",
    ),
    "housing": ("MASS::housing[rep(1:72, MASS::housing$Freq), ]", "Sat", "Infl Type Cont", None),
    "bfi": ("psych::bfi", "N1", "N2 N3 N4 N5 A1 A2 C4 E1 E2 O2 gender age", None),
    # These two played no part in the choice of the forest's design and defaults.
    "CES11": ("carData::CES11", "importance", "province gender abortion education urban", None),
    "GSSvocab": ("carData::GSSvocab", "vocab", "year gender nativeBorn age educ", None),
}


@cache
def load(name):
    """Complete rows, at most `MOST_ROWS`: `y` coded from 0, covariates, `fold`, maybe `person`."""
    source, response, covariates, person = DATA[name]
    code = f"""d <- as.data.frame({source})
        result <- lapply(d, function(v) list(values = as.numeric(v),
            levels = I(as.character(levels(v))), ordered = is.ordered(v)))"""
    found = run_r([], code)
    if found is None:
        raise SystemExit("This needs R, with jsonlite and the packages that hold the data.")

    def column(key):
        values = pd.to_numeric(pd.Series(found[key]["values"]), errors="coerce")
        if not found[key]["levels"] or key in (response, person):
            return values
        codes = values.fillna(0).astype(int) - 1
        return pd.Categorical.from_codes(codes, found[key]["levels"], found[key]["ordered"])

    keys = {"y": response} | {key.replace(".", "_"): key for key in covariates.split()}
    keys |= {"person": person} if person else {}
    data = pd.DataFrame({new: column(old) for new, old in keys.items()}).dropna()
    rng = np.random.default_rng(0)
    data = data.iloc[rng.permutation(len(data))[:MOST_ROWS]].reset_index(drop=True)
    units = pd.factorize(data["person"])[0] if person else np.arange(len(data))
    return data.assign(y=np.unique(data["y"], return_inverse=True)[1], fold=units % FOLDS)


def covariates(data):
    return [name for name in data.columns if name not in ("y", "fold", "person")]


def ours(function, grouped=False, **options):
    """One of the package's models. Its probabilities are scored as they are."""

    def predict(train, test):
        people = {"groups": "person"} if grouped and "person" in train else {}
        formula = "y ~ " + " + ".join(covariates(train))
        return getattr(om, function)(formula, train, **people, **options).predict(test).to_numpy()

    return predict


def without_zeros(prob, train):
    """Other programs give some answers no chance. One row's weight is spread over all levels."""
    return (len(train) * prob + 1 / prob.shape[1]) / (len(train) + 1)


def root(train, test):
    return np.tile(np.bincount(train["y"]) / len(train), (len(test), 1))


def as_numbers(data):
    """Codes for ordered factors, and dummies for the others."""
    x = data[covariates(data)]
    ordered = [k for k in x.select_dtypes("category") if x[k].cat.ordered]
    return pd.get_dummies(x.assign(**{k: x[k].cat.codes for k in ordered})).to_numpy(dtype=float)


def random_forest(train, test):
    """500 trees, with the leaf size of the best out-of-bag ranked probability score."""
    from sklearn.ensemble import RandomForestClassifier

    def grown(trees, leaf, **options):
        forest = RandomForestClassifier(trees, min_samples_leaf=leaf, random_state=0, **options)
        return forest.fit(as_numbers(train), train["y"])

    def out_of_bag(leaf):
        return om.scores.rps(train["y"], grown(100, leaf, oob_score=True).oob_decision_function_)

    forest = grown(500, min((2, 6, 18), key=out_of_bag))
    return without_zeros(forest.predict_proba(as_numbers(test)), train)


def boosting(train, test):
    """Small trees, slow steps and early stopping, since the defaults overfit data of this size."""
    from sklearn.ensemble import HistGradientBoostingClassifier

    own = {"learning_rate": 0.05, "max_depth": 3, "max_iter": 500, "early_stopping": True}
    model = HistGradientBoostingClassifier(**own, random_state=0).fit(as_numbers(train), train["y"])
    return without_zeros(model.predict_proba(as_numbers(test)), train)


def ctree(train, test):
    both = pd.concat([train, test])[["y", *covariates(train)]]
    for name in both.select_dtypes("category"):
        codes = both[name].cat.codes
        both[name] = codes if both[name].cat.ordered else "level" + codes.astype(str)
    code = f"""d$y <- ordered(d$y); train <- seq_len({len(train)})
        result <- unname(predict(ctree(y ~ ., d[train, ]), d[-train, ], type = "prob"))"""
    return without_zeros(np.array(run_r(["partykit"], code, d=both)), train)


#: By model: (training rows, test rows) -> the test rows' probabilities.
MODELS = {
    "root": root,
    "clm": ours("clm"),
    "RandomForest": random_forest,
    "HistGradientBoosting": boosting,
    "ctree": ctree,
    "two_index": ours("two_index"),
    "locscale_tree": ours("locscale_tree", random_state=0),
    "mvord_tree": ours("mvord_tree", random_state=0),
    "ordforest": ours("ordforest", grouped=True, random_state=0),
}


def score(predict, data):
    """Both scores over all rows, each predicted from the other folds."""
    prob = np.empty((len(data), data["y"].max() + 1))
    for fold in range(FOLDS):
        held = (data["fold"] == fold).to_numpy()
        with warnings.catch_warnings(action="ignore"):
            prob[held] = predict(data[~held], data[held])
    with np.errstate(divide="ignore"):
        log_loss = -np.log(prob[np.arange(len(data)), data["y"]]).mean()
    return float(om.scores.rps(data["y"], prob)), log_loss


def tables(scores):
    """One Markdown table: a row for each score and model, with each data set's best in bold."""
    models = [name for name in MODELS if name in set(scores["model"])]
    names = [name for name in DATA if name in set(scores["data"])]
    lines = [["Model", *names, "Mean excess"], ["---", *["--:"] * (len(names) + 1)]]
    for key, title in {"rps": "Ranked probability score", "log_loss": "Log loss"}.items():
        wide = scores.pivot(index="model", columns="data", values=key).loc[models, names]
        best = wide.min()
        lines.append([f"*{title}*", *[""] * (len(names) + 1)])
        for model, row in wide.iterrows():
            cells = (f"**{v:.4f}**" if v == best[name] else f"{v:.4f}" for name, v in row.items())
            excess = (row / best - 1).mean(skipna=False)
            lines.append([model, *(c.replace("nan", "not run") for c in cells), f"{excess:.1%}"])
    return "\n".join("| " + " | ".join(line) + " |" for line in lines).replace("nan%", "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="model", help=", ".join(["all", *MODELS]))
    parser.add_argument("--data", nargs="+", choices=list(DATA), default=list(DATA))
    parser.add_argument("--write", action="store_true", help="also update docs/validation.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.models) - {"all", *MODELS}:
        parser.error(f"no such model: {', '.join(unknown)}")
    columns = ["model", "data", "rps", "log_loss"]
    scores = pd.read_csv(SCORES) if SCORES.exists() else pd.DataFrame(columns=columns)
    kept = {(model, data): rest for model, data, *rest in scores.to_numpy()}
    for model in MODELS if "all" in arguments.models else arguments.models:
        for name in arguments.data:
            kept[model, name] = score(MODELS[model], load(name))
            scores = pd.DataFrame([(*key, *kept[key]) for key in sorted(kept)], columns=columns)
            scores.to_csv(SCORES, index=False, float_format="%.6f")
    print(table := tables(scores))
    if arguments.write:
        old = r"^\| Model \| BEPS \|.*\n(\|.*\n)*"
        page, found = re.subn(old, table + "\n", PAGE.read_text(encoding="utf-8"), flags=re.M)
        if found != 1:
            raise SystemExit(f"{PAGE} must have one table that starts with '| Model | BEPS |'.")
        PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
