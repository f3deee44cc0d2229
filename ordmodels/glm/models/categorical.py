"""GLMs for a categorical response in (ratio, link, design) terms: `catglm`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ordmodels.core.links import Array, get_link
from ordmodels.errors import InputError, check_choice, listing, suggestion
from ordmodels.formula import Design, Response, collinear_columns, match_labels, prepare
from ordmodels.glm.diagnostics.methods import CheckedResults
from ordmodels.glm.kernel.block import check_size
from ordmodels.glm.kernel.fitting import MAXITER
from ordmodels.glm.kernel.problem import Structure
from ordmodels.glm.kernel.ratios import RATIOS
from ordmodels.glm.models.base import GLM

DESIGNS = ("proportional", "complete")
_EVENTS = {
    "cumulative": ("P({y} <= j)", "lower levels of {y} more likely"),
    "sequential": ("P({y} = j | {y} >= j)", "stopping at j, and so lower levels, more likely"),
    "adjacent": ("P({y} = j | {y} is j or j+1)", "the lower of two neighbours more likely"),
    "reference": ("P({y} = j | {y} is j or {ref})", "level j more likely against {ref}"),
}


def level_code(response: Response, label: Any, option: str) -> int:
    """The position of a level that the user has named."""
    known = [*response.levels, *response.unused]
    code = -1 if np.ndim(label) else int(match_labels([label], known, response.name)[0])
    if not 0 <= code < len(response.levels):
        raise InputError(
            f"{option} names {label!r}, which {response.name!r} does not have in the rows used. "
            f"Its levels are {listing(response.levels, 12)}.{suggestion(label, response.levels)}"
        )
    return code


def _constraint(key: str, value: Any, cutoffs: Sequence[Any]) -> tuple[Array, list[str]]:
    """A column's weights at the cutpoints, and the prefix of each of its parameters' names."""
    if isinstance(value, str):
        if check_choice(f"constraints[{key!r}]", value, DESIGNS) == "complete" and len(cutoffs) > 1:
            return np.eye(len(cutoffs)), [f"cutoff[{label}]:" for label in cutoffs]
        return np.ones((len(cutoffs), 1)), [""]
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or len(matrix) != len(cutoffs) or not np.isfinite(matrix).all():
        raise InputError(
            f'constraints[{key!r}] must be "proportional", "complete", or a matrix of finite '
            f"numbers with a row for each of the {len(cutoffs)} cutpoints."
        )
    if not matrix.size or np.linalg.matrix_rank(matrix) < matrix.shape[1]:
        raise InputError(f"The columns of constraints[{key!r}] must be linearly independent.")
    count = matrix.shape[1]
    return matrix, [f"constraint[{k + 1}]:" if count > 1 else "" for k in range(count)]


def expand(
    design: Design, cutoffs: Sequence[Any], default: str, constraints: Mapping[str, Any] | None
) -> Design:
    """The design with a parameter for each column of each constraint matrix.

    Terms with `cutoff` already say how they vary, and stay as they are.
    """
    if constraints is not None and not isinstance(constraints, Mapping):
        raise InputError('constraints must be a dict by term, such as {"age": "complete"}.')
    given = dict(constraints or {})
    plain = {
        j: (design.names[j], ":".join(term))
        for j, term in enumerate(design.column_terms)
        if not any(design.factors[code].on_cutoff for code in term)
    }
    known = list(dict.fromkeys(key for keys in plain.values() for key in reversed(keys)))
    if unknown := [key for key in given if key not in known]:
        raise InputError(
            f"constraints names {listing(unknown)}, but the terms and columns that can take one "
            f"are {listing(known, 12) or 'none'}.{suggestion(unknown[0], known)}"
        )
    source, names, weights = [], [], [np.empty((len(cutoffs), 0))]
    for j, name in enumerate(design.names):
        matrix, prefixes = design.cut_weights[:, [j]], [""]
        if j in plain:
            key = next((key for key in plain[j] if key in given), None)
            matrix, prefixes = _constraint(key or name, given[key] if key else default, cutoffs)
        source += [j] * len(prefixes)
        names += [prefix + name for prefix in prefixes]
        weights.append(matrix)
        check_size(len(cutoffs) + len(names))
    return replace(
        design,
        names=names,
        column_terms=[design.column_terms[j] for j in source],
        row_column=design.row_column[source],
        cut_weights=np.hstack(weights),
    )


class CategoricalGLMResults(CheckedResults):
    """A fitted categorical GLM. See `catglm`."""

    _title = "Categorical GLM"
    model: CategoricalGLM

    def _linpred(self, frame: pd.DataFrame) -> pd.DataFrame:
        eta = self.model._eta(self.params.to_numpy(), frame)
        return pd.DataFrame(eta, columns=self.params.index[: eta.shape[1]])

    def _facts(self) -> list[tuple[str, Any]]:
        structure = self.model._structure
        own = [("Ratio", structure.ratio), ("Link", structure.link.name)]
        return [*own, ("Design", self.model._design_name), *super()._facts()]

    def _notes(self) -> list[str]:
        structure = self.model._structure
        reference = self.levels[-1 if structure.reference is None else structure.reference]
        event, meaning = (
            text.format(y=self._response.name, ref=reference) for text in _EVENTS[structure.ratio]
        )
        slopes = "b" if self.model._design_name == "proportional" else "b[j]"
        return [
            f"Model: {structure.link}({event}) = cut[j] + x'{slopes}",
            f"A positive slope makes {meaning}.",
        ]


class CategoricalGLM(GLM):
    """The model that `catglm` fits.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The covariates, with no constant.
    **options
        The keywords of `catglm`, but for those of `fit`.
    """

    _results = CategoricalGLMResults

    def _setup(
        self,
        formula: str,
        data: Any,
        *,
        ratio: str = "cumulative",
        link: Any = "logit",
        design: str | None = None,
        reference: Any = None,
        constraints: Mapping[str, Any] | None = None,
        groups: Any = None,
        **common: Any,
    ) -> None:
        kind = "nominal" if check_choice("ratio", ratio, RATIOS) == "reference" else "ordinal"
        per_row = {"groups": groups}
        sample = prepare(formula, data, columns=per_row, response=kind, cutoff=True, **common)
        response = sample.response
        if not response.ordered and response.factor is not None:
            # The model needs no order, but where there is one it gives cumprob and mean a meaning.
            dtype = response.factor.column(sample.frame).dtype
            response.ordered = bool(getattr(dtype, "ordered", dtype.kind in "biuf"))
            response.ordered |= common.get("levels") is not None
        link, code = get_link(link), None
        cutoffs, names = response.levels[:-1], response.cut_names
        if ratio == "reference":
            code = (
                len(cutoffs) if reference is None else level_code(response, reference, "reference")
            )
            cutoffs = response.levels[:code] + response.levels[code + 1 :]
            names = [f"cut[{level}|{response.levels[code]}]" for level in cutoffs]
        elif reference is not None:
            raise InputError(f'reference= is for ratio="reference", and the ratio is {ratio!r}.')
        if design is None:
            design = "complete" if ratio == "reference" else "proportional"
        check_choice("design", design, DESIGNS)
        columns, x = sample.design(cutoffs=cutoffs, drop_collinear=False)
        varied = columns.has_cutoff or bool(constraints)
        if not varied:  # the cheap check, before each column becomes many
            columns, x = sample.drop_columns(columns, x, collinear_columns(x))
        columns = expand(columns, cutoffs, design, constraints)
        if varied:
            collinear = collinear_columns(x, columns.row_column, columns.cut_weights)
            columns, x = sample.drop_columns(columns, x, collinear)
        self._sample, self._design, self._x = sample, columns, x
        self._design_name = "custom" if varied else design
        self._structure = Structure(
            columns.row_column, columns.cut_weights, ratio, link, None, code
        )
        self._names = names + columns.names


def catglm(
    formula: str,
    data: Any,
    *,
    ratio: str = "cumulative",
    link: Any = "logit",
    design: str | None = None,
    reference: Any = None,
    constraints: Mapping[str, Any] | None = None,
    cov_type: str | None = None,
    groups: Any = None,
    maxiter: int = MAXITER,
    levels: Any = None,
    weights: Any = None,
    weight_type: str = "frequency",
    subset: Any = None,
    missing: str = "drop",
    namespace: Mapping[str, Any] | None = None,
) -> CategoricalGLMResults:
    """Fit a GLM for a categorical response, given by its ratio, link and design.

    ``ratio[j] = F(cut[j] + x'b[j])``. The sign is opposite to that of `clm`.

    Parameters
    ----------
    formula : str
        The response and the terms, which may use ``cutoff``.
    data : DataFrame
        The rows.
    ratio : {"cumulative", "sequential", "adjacent", "reference"}
        P(Y ≤ j); P(Y = j | Y ≥ j); P(Y = j | Y is j or j + 1); P(Y = j | Y is j or the reference).
        The last needs no order, and with the logit link is multinomial regression.
    link : str or Student
        As in `clm`.
    design : {"proportional", "complete"}, optional
        One slope for all j, or one for each. By default complete for the reference ratio, and
        proportional for the others.
    reference : optional
        The reference ratio's reference level; by default the last.
    constraints : dict, optional
        Exceptions to `design`, by the name of a term or column: ``"proportional"``,
        ``"complete"``, or a matrix H with a row for each j, for which b = H @ parameters.
    cov_type, groups, maxiter
        As in `clm`.
    levels, weights, weight_type, subset, missing, namespace
        See :doc:`/formulas`.

    Returns
    -------
    CategoricalGLMResults
    """
    return CategoricalGLM._call(locals())
