"""Writes the tables of docs/features.md from the declarations.

Run ``python -m docs._tools.feature_table`` after changing them. A test fails until you do.
"""

from pathlib import Path

import ordmodels as om
from ordmodels.core.features.catalogue import FEATURES
from ordmodels.core.features.declarations import DECLARATIONS
from ordmodels.core.features.keywords import keywords_of
from ordmodels.core.features.refusals import models_with

PAGE = Path(__file__).resolve().parent.parent / "features.md"
MARK = "<!-- What follows is written by docs/_tools/feature_table.py. -->\n"
MODELS = [name for name in DECLARATIONS if name.isidentifier()]
#: Tables with a column for every model would be too wide to read.
GROUPS = {
    "Parametric models": [m for m in MODELS if m in models_with("marginal means")],
    "Other models": [m for m in MODELS if m not in models_with("marginal means")],
}
KEYWORDS = ["link", "offset", "groups", "cov_type", "survey", "bias_reduction", "n_jobs"]


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def ticks(models, owners):
    return ["✓" if model in owners else "" for model in models]


def sentence_case(title):
    return title[0].upper() + title[1:]


def matrix(models):
    rows = []
    for title in FEATURES:
        owners = models_with(title)
        if len(owners) > 1 and set(owners) & set(models):
            rows.append([sentence_case(title), *ticks(models, owners)])
    for keyword in KEYWORDS:
        owners = [model for model in models if keyword in keywords_of(getattr(om, model))]
        if owners:
            rows.append([f"Takes `{keyword}=`", *ticks(models, owners)])
    return table(["Feature", *(f"`{model}`" for model in models)], rows)


def tables():
    parts = []
    for heading, models in GROUPS.items():
        parts += [f"## {heading}", matrix(models)]
    shared = [title for title in FEATURES if len(models_with(title)) > 1]
    rows = [[sentence_case(title), code(FEATURES[title].names)] for title in shared]
    parts += ["## What each feature holds", table(["Feature", "Attributes and methods"], rows)]
    own = [title for title in FEATURES if len(models_with(title)) == 1]
    rows = [[code(models_with(t)), sentence_case(t), code(FEATURES[t].names)] for t in own]
    parts += [
        "## Features of one model",
        table(["Model", "Feature", "Attributes and methods"], rows),
    ]
    return "\n\n".join(parts) + "\n"


def page():
    """The page, with today's tables."""
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return f"{introduction}{MARK}\n{tables()}"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
