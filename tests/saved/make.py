"""Save one model of each kind in today's format: ``python -m tests.saved.make``.

It also writes the format's schema. A folder that has been released is never written again: its
files are what users have. The data are simulated.
"""

import importlib
import json
import pkgutil
import shutil
from pathlib import Path

import ordmodels as om
from ordmodels.core.saving import FORMAT_VERSION
from ordmodels.formula.evaluation.functions import TRANSFORMS
from ordmodels.stored import TAGGED, is_users, schema
from tests.contract import cases
from tests.contract.cases import Case, one_row_a_person, plain, study

#: The newest format that users have. Raise it with a release.
RELEASED = 2
FOLDER = Path(__file__).with_name(f"format{FORMAT_VERSION}")


def selected_gee(data, rhs, labels, options):
    levels = {"y": labels, "y2": [False, True]}
    own = {"levels": levels, "association": "~ g", "weights": "w"}
    fit = om.ordgee(f"y + y2 ~ {rhs}", data.assign(y2=data.y2 > 2), **own, **options)
    return fit.backward(keep="bs(halved(x), df=3, degree=1)")


def poset(data, rhs, labels, options):
    tree = om.Poset([(1, 2), (1, 3), (2, 4), (3, 4)])
    return om.pcglm(f"y ~ {rhs}", data, tree=tree, groups="id", **options)


def node(data, rhs, labels, options):
    return om.mvord_node("y + y2 ~ 1", data)


FULL_CLM = {"scale": "~ g", "nominal": "~ item", "groups": "id", "link": om.Student(5)}
STEPS = {"indices": 2, "transform": "step", "jitters": 2, "bootstrap": 5, "random_state": 0}
#: Every model, and then the options that put further kinds of object in a file.
CASES = [
    *cases.CASES,
    Case("clm_full", plain("clm", **FULL_CLM), "se predict"),
    Case("ordgee_selected", selected_gee, "se predict", one_row_a_person),
    Case("pcglm_poset", poset, "se predict"),
    Case("mvord_node", node, "se"),
    Case("torque_bootstrapped", plain("torque", **STEPS), "se predict"),
]


def halved(x):
    return x / 2


def right_side(case):
    """Terms with state, and a function of the caller's. Trees take no splines."""
    if "routes" in case.has:
        return "center(halved(x)) + g"
    return "bs(halved(x), df=3, degree=1) + center(w) + g"


def describe(case, fit):
    found = {"summary": str(fit.summary()), "params": fit.params.tolist()}
    if "se" in case.has:
        found["bse"] = fit.bse.tolist()
    if "predict" in case.has:
        found["prob"] = fit.predict(case.shape(study().head(6))).to_numpy().tolist()
    return found


def todays_schema():
    """Each tag's fields, with a star on the per-row ones, and what each transform remembers."""
    for module in pkgutil.walk_packages(om.__path__, "ordmodels."):
        if module.name not in ("ordmodels.__main__", "ordmodels.sklearn"):
            importlib.import_module(module.name)
    tags = {}
    for tag, kind in sorted(TAGGED.items()):
        _, fields, rows = schema(kind)
        if not is_users(kind):
            tags[tag] = " ".join(field + "*" * (fields[field] in rows) for field in sorted(fields))
    transforms = {kind: " ".join(sorted(names)) for kind, (_, names) in TRANSFORMS.items()}
    return {"tags": tags, "transforms": transforms}


if __name__ == "__main__":
    if FORMAT_VERSION <= RELEASED:
        raise SystemExit(f"Format {FORMAT_VERSION} has been released. Raise FORMAT_VERSION first.")
    fits = [case.fit(study(), right_side(case), namespace={"halved": halved}) for case in CASES]
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    expected = {}
    for case, fit in zip(CASES, fits, strict=True):
        fit.save(FOLDER / f"{case.name}.ordm")
        fit.save(FOLDER / f"{case.name}.no-rows.ordm", rows=False)
        expected[case.name] = describe(case, fit)
    for name, content in {"expected": expected, "schema": todays_schema()}.items():
        (FOLDER / f"{name}.json").write_text(json.dumps(content, indent=1) + "\n")
