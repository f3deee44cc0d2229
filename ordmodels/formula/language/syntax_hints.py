"""Advice for what people bring from R, Stata and spreadsheets."""

from __future__ import annotations

import re
from collections.abc import Collection

_FUNCTIONS = {
    "cbind": (
        "For counts of each answer, make a row for each count with data.melt(), and name the "
        "counts in weights=. For several responses, join them with + in ordgee or mvord_tree."
    ),
    "cluster": (
        'Take it out of the formula, and name the column in groups=, as in groups="id". If the '
        "model has no such keyword, it needs independent rows: use ordgee or clm."
    ),
    "strata": (
        'For cutpoints of its own in each stratum, give clm nominal="~ stratum". The strata of a '
        "sample go in survey=om.Survey(strata=...), and choice sets in nested_logit's case=."
    ),
    "weights": "Take it out of the formula, and name the column in weights=.",
    "offset": "It can only be a term of its own in the main formula of clm, or clm's offset=.",
    "diag": "As a random term, only the main formula of clmm can have it.",
    "us": "As a random term, only the main formula of clmm can have it.",
    "dummy": 'Write at(g, "b") for a column that is 1 at one level of a factor.',
    "ifelse": "Write np.where(condition, a, b).",
    "ordered": "Give a response's order as levels=, and a covariate's as C(x, levels=[...]).",
    "relevel": 'Choose the reference level with C(x, Treatment("b")).',
    "rcs": "A restricted cubic spline with k knots is ns(x, df=k - 1).",
    "s": "There are no penalised smooths. A spline of fixed size is ns(x, df=4).",
    "cut": "Write pd.cut(x, [edges]).",
    "xor": "Write a != b.",
    "interaction": "Write a:b.",
    "mean": "Write center(x) for x less its mean.",
    "pmin": "Write np.minimum(a, b).",
    "pmax": "Write np.maximum(a, b), or hinge(x, knot).",
}
_SYNTAX = {
    r"\bas\.(factor|ordered)\(": "A factor is C(x), and a response's order is levels=.",
    r"\bas\.(numeric|integer)\(": "Write x.astype(float), or x.cat.codes for a Categorical.",
    r"\bis\.na\(": "Write x.isna().",
    r"% ?in ?%": "Write b/a for a nested in b, or x.isin([...]) for membership.",
    r"% ?%": "Write % for R's %%, and // for its %/%.",
    r"~ ?=": "Write != for Stata's ~=.",
    r"^[A-Za-z_]\w*( [A-Za-z_]\w*)+$": (
        'Join terms with +. A column name that has spaces is Q("my column") or `my column`.'
    ),
    r"\bcontr\b": "Write C(x, Sum), C(x, Poly) or C(x, Helmert) for R's contr.sum and the others.",
    r"\w ?\$ ?\w": "Name the column alone, as x for d$x: it is looked up in the data.",
    r"#": "Stata's a#b is a:b, and a##b is a*b; i.x is C(x), and c.x is x.",
    r"(?<![\w.])i?b\d+\.\w": "Stata's ib2.x is C(x, Treatment(2)).",
    r"(?<![\w.])i\.\w": "Stata's i.x is C(x).",
    r"(?<![\w.])c\.\w": "Stata's c.x is just x.",
    r"\w ?:: ?\w": "Leave out the R package's name, as in ns(x, 3) for splines::ns(x, 3).",
    r"Boundary\.knots": "Write boundary_knots= in ns(), and lower_bound= and upper_bound= in bs().",
    r"\) ?\^": "Write ** for ^, as in (a + b)**2.",
}


def function_hint(name: str) -> str:
    """A space and the advice for a function of R's, or nothing."""
    return f" {_FUNCTIONS[name]}" if name in _FUNCTIONS else ""


def separator_hint(columns: Collection[str]) -> str:
    """A space and the advice for a file whose header became one column's name, or nothing."""
    if len(columns) != 1:
        return ""
    [header] = map(str, columns)
    for sign in ";\t|,":
        if sign in header:
            return f" The only column is {header[:40]!r}: read the file with sep={sign!r}."
    return ""


def habit_hint(text: str) -> str:
    """The advice for R's or Stata's syntax in `text`, or nothing."""
    for pattern, hint in _SYNTAX.items():
        if re.search(pattern, text):
            return hint
    return ""
