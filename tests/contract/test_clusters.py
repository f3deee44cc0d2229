"""A covariate's level that only one cluster has."""

import pytest

import ordmodels as om
from tests.contract.cases import CASES, study

CLUSTERED = ("clm", "catglm", "stereotype", "pcglm", "orm", "two_index")


@pytest.mark.filterwarnings("ignore::ordmodels.errors.SeparationWarning")
@pytest.mark.parametrize("case", [c for c in CASES if c.name in CLUSTERED], ids=lambda c: c.name)
def test_a_level_in_one_cluster_warns(case):
    data = study().assign(site=lambda d: d.id % 25)
    case.fit(data, "x + g", groups="site")
    with pytest.warns(om.errors.InferenceWarning, match="only one cluster: True of treated"):
        case.fit(data.assign(treated=data.site == 3), "x + treated", groups="site")
