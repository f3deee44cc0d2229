"""Anderson's procedure: which neighbouring levels can the covariates not tell apart?"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy import special

from ordmodels.aliases import Column, Data, Levels, Missing, Names, NaValues, WeightType
from ordmodels.core.features.keywords import model_function
from ordmodels.core.links import Logit
from ordmodels.core.output.summary import Summary, facts_table
from ordmodels.core.results import fitted
from ordmodels.core.weights import warn_of_weights
from ordmodels.errors import DataWarning, InputError, check_choice, check_fraction, silenced
from ordmodels.formula import collinear_columns, prepare
from ordmodels.glm.kernel.stereotype import fit_stereotype
from ordmodels.glm.model.stereotype import stereotype
from ordmodels.partition.model import PartitionedGLM
from ordmodels.partition.reading.spec import build_spec
from ordmodels.partition.results.base import OPTIMISTIC
from ordmodels.partition.selection.search import (
    Candidate,
    Score,
    Search,
    Terms,
    common_in,
    cut,
    note_on,
)
from ordmodels.postfit.comparing.anova import TestTable

Slopes: TypeAlias = Literal["stereotype", "multinomial"]


@dataclass(repr=False)
class Indistinguishability:
    """What `indistinguishability` found.

    Attributes
    ----------
    partition : list of lists
        The groups of levels that have the same slopes.
    results : StereotypeResults or PartitionedGLMResults
        The fit with those groups. The multinomial one, and that with a single group, is a tree
        with no covariates inside its groups.
    selection : DataFrame
        Every partition that was fitted, with its deviance test against the step before.
    model : str
    alpha : float
    """

    partition: list[list[Any]]
    results: Any
    selection: pd.DataFrame
    model: Slopes
    alpha: float

    def summary(self) -> Summary:
        """The best split at each step with its test, and the groups that were accepted."""
        facts = [
            ("Dep. Variable", self.results.model.endog_names),
            ("No. Observations", self.results.nobs),
            ("Model", self.model),
            ("Level of each test", f"{self.alpha:g}"),
            ("No. Groups", len(self.partition)),
            ("Log-Likelihood", self.results.llf),
        ]
        steps = self.selection.loc[self.selection.groupby("step")["llf"].idxmax()]
        tests = TestTable.of(
            steps.set_index("groups").to_dict("index"), ["llf", "statistic", "df", "pvalue"], ""
        ).summary()
        notes = [
            "Groups: " + " | ".join(", ".join(map(str, group)) for group in self.partition),
            "Each test is of the best of several splits, and makes no allowance for that: its "
            "p-value is optimistic, and so are those of the final fit.",
        ]
        title = "Anderson's Indistinguishability Procedure"
        return Summary([facts_table(title, facts), *tests.tables], [*notes, *tests.notes])

    def __repr__(self) -> str:
        return f"<Indistinguishability: {self.partition}>"


@model_function
def indistinguishability(
    formula: str,
    data: Data,
    *,
    model: Slopes = "stereotype",
    alpha: float = 0.05,
    levels: Levels | None = None,
    weights: Column | None = None,
    weight_type: WeightType = "frequency",
    subset: Column | None = None,
    missing: Missing = "drop",
    na_values: NaValues | None = None,
    namespace: Names | None = None,
) -> Indistinguishability:
    """Group the neighbouring levels that have the same slopes, by Anderson's procedure.

    It starts from one group, which is no effect at all, and adds the best split between
    neighbouring levels for as long as a deviance test accepts it.

    Parameters
    ----------
    formula : str
        The ordinal response, and the covariates.
    data : DataFrame
    model : {"stereotype", "multinomial"}
        Whether a group has a score of its own on one common direction, or slopes of its own.
    alpha : float
        The level of each test.
    levels, weights, weight_type, subset, missing, na_values, namespace
        See :doc:`/formulas`. Sampling weights are refused.

    Returns
    -------
    Indistinguishability

    Examples
    --------
    >>> import ordmodels as om
    >>> pain = om.datasets.load_backpain()
    >>> om.indistinguishability("pain ~ x1 + x2 + x3", pain).partition
    [['worse'], ['same', 'slight', 'moderate'], ['marked', 'complete']]
    """
    scored = check_choice("model", model, get_args(Slopes)) == "stereotype"
    alpha = check_fraction("alpha", alpha)
    common = common_in(locals())
    sample = prepare(formula, data, **common)
    warn_of_weights(sample, "indistinguishability")
    search = Search(sample)
    terms = tuple(sample.formula.terms)
    x = search.columns(terms)
    x = np.delete(x, collinear_columns(x), axis=1)
    if not x.shape[1]:
        raise InputError("The procedure needs a covariate that varies. Add one to the formula.")
    best, table = _split_while_significant(search, terms, x, scored, alpha)
    is_split = len(best.groups) > 1
    partition = [[search.levels[code] for code in group] for group in best.groups]
    if scored and is_split:
        with silenced(DataWarning):  # the data have been read, and doubted, above
            results: Any = stereotype(formula, data, tied=partition, **common)
        fitted(results).sample.notes.append(OPTIMISTIC)
    else:
        flat = replace(best, terms=(), ratio="cumulative", design="proportional")
        children = [search.as_node(flat, g) if len(g) > 1 else g[0] for g in partition]
        tree = search.as_node(best, children) if is_split else children[0]
        spec = build_spec(search.designs, tree, selection=table)
        sample.response.ordered = True
        results = PartitionedGLM(spec).fit()
    return Indistinguishability(partition, results, table, model, alpha)


def _split_while_significant(
    search: Search, terms: Terms, x: np.ndarray, scored: bool, alpha: float
) -> tuple[Candidate, pd.DataFrame]:
    """The last partition that a deviance test accepts, and the table of all that were tried.

    `x` is the design of `terms`. With `scored` the model is the stereotype, else the multinomial.
    """

    def score(node: Candidate) -> Score:
        # With two groups the models are the same. The multinomial one is a tree, by Lemma 1.
        if not scored or len(node.groups) <= 2:
            return search.score_levels(node)
        ties = np.repeat(np.arange(len(node.groups)), [len(group) for group in node.groups])
        fit = fit_stereotype(search.y, x, ties, search.weights)
        return Score(fit.llf, len(fit.params), note_on(fit))

    codes = range(len(search.levels))
    best = Candidate(cut(codes, []), terms, "reference", "complete", search.link_number(Logit()))
    base = score(best)
    records = [(0, search.label(best.groups), base.n_params, base.llf, np.nan, 0, np.nan, True, "")]
    made: set[int] = set()
    for step in range(1, len(codes)):
        open_cuts = [k for k in codes[1:] if k not in made]
        nodes = {k: replace(best, groups=cut(codes, made | {k})) for k in open_cuts}
        scores = {k: score(node) for k, node in nodes.items()}
        top = max(scores, key=lambda k: scores[k].llf)
        accepted = False
        for k, new in scores.items():
            statistic = max(2 * (new.llf - base.llf), 0.0)
            df = new.n_params - base.n_params
            pvalue = float(special.chdtrc(df, statistic))
            chosen = k == top and pvalue < alpha
            accepted |= chosen
            split = (step, search.label(nodes[k].groups), new.n_params, new.llf)
            records.append((*split, statistic, df, pvalue, chosen, new.note))
        if not accepted:
            break
        best = nodes[top]
        base = scores[top]
        made.add(top)
    test = ["statistic", "df", "pvalue", "chosen", "note"]
    return best, pd.DataFrame(records, columns=["step", "groups", "n_params", "llf", *test])
