"""Every model, and every option that changes what its fit can give. The data are simulated.

``python -m tests.contract.variants`` adds what each fit gives today to ``features.json``, the
record of what users may rely on. It takes nothing out.
"""

import copy
import inspect
import json
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import ordmodels as om
from tests.contract.cases import CASES, as_choices, study
from tests.contract.test_crossed import ARGUMENTS, all_names

RECORD = Path(__file__).with_name("features.json")
DATA = study(160).assign(site=lambda data: data.id // 2, rater=lambda data: data.index % 9)
DATA = DATA.assign(cost=np.exp(DATA.y + np.cos(DATA.index)), pure=DATA.y == 4)
MANY = study(520).assign(cost=lambda data: data.y + np.cos(data.index))
IMPUTED = [DATA, DATA.assign(x=DATA.x.mask(DATA.id < 20, 0.0))]
DESIGN = om.Survey(weights="w", clusters="site")
SAMPLING = {"weights": "w", "weight_type": "sampling"}
POSET = om.Poset([(1, 2), (1, 3), (2, 4), (3, 4)])
#: Optional arguments that only make a call quick.
QUICK = {"samples": 3, "points": 2, "random_state": 0}
#: Methods that must be told what to do, or else might find nothing to do.
CHOICES = {"prune": {"leaves": 1}, "backward": {"drop": "x"}}


def fitted(function, formula="y ~ x + g", **options):
    return lambda data=DATA: getattr(om, function)(formula, data, **options)


def pooled(make):
    return lambda: om.pool([make(data) for data in IMPUTED])


def bootstrapped(make):
    return lambda: om.bootstrap(make(), 12, random_state=0, n_jobs=1).results


def conditional_logit():
    options = {"case": "case", "alternative": "alt", "chooser": "~ x + g"}
    return om.nested_logit("chosen ~ cost", as_choices(DATA.drop(columns="cost")), **options)


def node_of(function, **options):
    return lambda: list(fitted(function, **options)().nodes.values())[-1]


MIXED = fitted("clmm", "y ~ x + g + (1 | id)", quadrature=3)
FORESTS = fitted("ordforest", "y + y2 ~ x + g", trees=10, random_state=0)
TREE = partial(fitted, "mvord_tree", "y + y2 ~ x + g", max_depth=1, min_leaf=30)
TORQUE = partial(fitted, "torque", indices=1, jitters=2, random_state=0)
VARIANTS = {case.name: partial(case.fit, DATA.drop(columns="cost")) for case in CASES} | {
    "clm probit": fitted("clm", link="probit"),
    "clm scale": fitted("clm", scale="~ g"),
    "clm nominal": fitted("clm", "y ~ x", nominal="~ g"),
    "clm reduced": fitted("clm", bias_reduction=True),
    "clm sampling": fitted("clm", **SAMPLING),
    "clm clustered": fitted("clm", groups="site"),
    "clm survey": fitted("clm", survey=DESIGN),
    "clm bootstrapped": bootstrapped(fitted("clm")),
    "clm across rows": fitted("clm", "y ~ I(x - x.mean()) + g"),
    "clm empty": fitted("clm", "y ~ 1"),
    "clm separated": fitted("clm", "y ~ x + g + pure"),
    "catglm cumulative": fitted("catglm"),
    "catglm unordered": fitted("catglm", "g ~ x", ratio="reference"),
    "orm continuous": fitted("orm", "cost ~ x + g"),
    "orm many levels": lambda: om.orm("cost ~ x + g", MANY),
    "orm bootstrapped": bootstrapped(fitted("orm")),
    "orm survey": fitted("orm", survey=DESIGN),
    "clmm crossed": fitted("clmm", "y ~ x + g + (1 | id) + (1 | rater)"),
    "clmm probit": fitted("clmm", "y ~ x + g + (1 | id)", link="probit", quadrature=1),
    "clmm clustered": fitted("clmm", "y ~ x + g + (1 | id)", groups="site", quadrature=1),
    "ordgee independence": fitted("ordgee", association="independence", link="probit"),
    "ordgee survey": fitted("ordgee", survey=DESIGN),
    "ordgee bootstrapped": bootstrapped(fitted("ordgee")),
    "pcglm poset": fitted("pcglm", tree=POSET),
    "pcglm reduced": fitted("pcglm", tree=[1, [2, 3], 4], bias_reduction=True),
    "pcglm node": node_of("pcglm", tree=[1, [2, 3], 4]),
    "two_step node": node_of("two_step", partition=[[1, 2], [3, 4]], share=True),
    "conditional logit": conditional_logit,
    "mvord_node": fitted("mvord_node", "y + y2 ~ 1"),
    "mvord_tree unpruned": TREE(folds=None, **SAMPLING),
    "mvord_tree response": lambda: TREE(folds=None)().for_response("y"),
    "ordforest several": FORESTS,
    "ordnet fixed": fitted("ordnet", penalty=0.01),
    "torque bootstrapped": TORQUE(bootstrap=12),
    "cancor continuous": fitted("cancor", "cost ~ x + g", response="continuous"),
    "pooled clm": pooled(fitted("clm")),
    "pooled probit": pooled(fitted("clm", link="probit")),
    "pooled clmm": pooled(MIXED),
    "pooled ordgee": pooled(fitted("ordgee")),
    "pooled orm": lambda: om.pool(
        [om.orm("cost ~ x + g", DATA.assign(cost=DATA.cost.mask(DATA.id < 9, k))) for k in (1, 9)]
    ),
    "pooled pcglm": pooled(fitted("pcglm", tree=POSET)),
}
#: The functions that take results, each with a quick call.
FUNCTIONS = {
    "om.anova": lambda fit: om.anova(fit, fit),
    "om.bootstrap": lambda fit: om.bootstrap(fit, 3, random_state=0, n_jobs=1),
    "om.pool": lambda fit: om.pool([fit, copy.copy(fit)]),
}
NAMES = [*VARIANTS, *(f"{name}, no rows" for name in VARIANTS)]


@cache
def variant(name):
    """The fit of this name. With ", no rows" after it, as it loads if saved without its rows."""
    whole = name.removesuffix(", no rows")
    if whole == name:
        with warnings.catch_warnings(action="ignore"):
            return VARIANTS[name]()
    with tempfile.TemporaryDirectory() as folder:
        variant(whole).save(Path(folder, "fit"), rows=False)
        return om.load(Path(folder, "fit"))


def call_with_defaults(fit, name, folder):
    if name in FUNCTIONS:
        return FUNCTIONS[name](fit)
    member = getattr(fit, name)
    if not inspect.ismethod(member):
        return member
    size = len(fit.assoc_params if name.startswith("assoc_") else fit.params)
    known = ARGUMENTS | {"path": Path(folder, "fit"), "r_matrix": np.eye(size)[-1:]}
    known |= {"data": DATA, "name": "y", "node": 1}
    if "g" in fit.model.endog_names:
        known |= {("marginal_means", "variables"): "x", ("superiority", "variable"): "x"}
    given = dict(CHOICES.get(name, {}))
    for key, parameter in inspect.signature(member).parameters.items():
        if parameter.default is not parameter.empty:
            given |= {key: QUICK[key]} if key in QUICK else {}
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            given[key] = known.get((name, key), known.get(key))
    return member(**given)


def refusal(fit, name):
    """The error with which a fit refuses an attribute or a method, or None if it gives it."""
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        try:
            call_with_defaults(fit, name, folder)
        except om.errors.OrdModelsError as error:
            return error
        finally:
            plt.close("all")
    return None


def recorded():
    """By variant: the attributes and methods that it has given."""
    return {name: set(given.split()) for name, given in json.loads(RECORD.read_text()).items()}


if __name__ == "__main__":
    record = recorded()
    for name in NAMES:
        members = [*all_names(), *FUNCTIONS]
        given = {member for member in members if refusal(variant(name), member) is None}
        record[name] = record.get(name, set()) | given
    text = {name: " ".join(sorted(given)) for name, given in record.items()}
    RECORD.write_text(json.dumps(text, indent=0) + "\n")
