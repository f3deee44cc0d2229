"""Save one model of each kind in today's format: ``python -m tests.saved.make``.

Run it once for each new format version. A folder that has been released is never written again:
its files are what users have. The data are simulated.
"""

import json
from pathlib import Path

from ordmodels.core.saving import FORMAT_VERSION
from tests.contract.cases import CASES, study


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


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format{FORMAT_VERSION}")
    folder.mkdir()
    expected = {}
    for case in CASES:
        fit = case.fit(study(), right_side(case), namespace={"halved": halved})
        fit.save(folder / f"{case.name}.ordm")
        fit.save(folder / f"{case.name}.no-rows.ordm", rows=False)
        expected[case.name] = describe(case, fit)
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")
