"""Real data, in the models that one would fit to them, get only the warnings that are true."""

import os
from pathlib import Path

import pandas as pd
import pytest

import ordmodels as om
from ordmodels.errors import collected

#: Each is called, with no arguments, on the fits that support it.
CALLS = [
    *("summary", "conf_int", "odds_ratios", "wald_test_terms", "joint_tests", "predict"),
    *("get_margeff", "drop1", "brant_test", "nominal_test", "scale_test", "goodness_of_fit"),
    *("vif", "somers_d", "variance_components"),
]
BY_VISIT = {"item": "visit"}
WEEKS = {"item": "Week"}
RETINOPATHY = "RET ~ SM + DIAB + GH + BP"
CONFIDENCE = "government ~ interest + income + gender + age"
#: The data, the model, its formula and its keywords.
ANALYSES = [
    ("wine", "clm", "rating ~ temp + contact", {}),
    ("wine", "clmm", "rating ~ temp + contact + (1 | judge)", {}),
    ("housing", "clm", "Sat ~ Infl + Type + Cont", {"weights": "Freq"}),
    ("housing", "catglm", "Sat ~ Infl + Type + Cont", {"weights": "Freq"}),
    ("backpain", "clm", "pain ~ x1 + x2 + x3", {}),
    ("backpain", "stereotype", "pain ~ x1 + x2 + x3", {}),
    ("bfi", "clm", "N1 ~ sex + age + C(education)", {}),
    ("bfi", "ordgee", "N1 + N2 + N3 + N4 + N5 ~ item + sex + age", {}),
    ("bfi", "ordgee", "A1 + A2 + A3 + A4 + A5 ~ item + sex", {}),
    ("neuroticism", "ordgee", "y ~ item + sex + age", {}),
    ("neuroticism", "clmm", "y ~ item + sex + (1 | id)", {}),
    ("respdis", "ordgee", "y ~ trt + C(visit)", BY_VISIT),
    ("respdis", "clmm", "y ~ trt + visit + (1 | id)", {}),
    ("koch", "ordgee", "y ~ trt + day", {"item": "day"}),
    ("koch", "clmm", "y ~ trt + day + (1 | id)", {}),
    ("koch", "clm", "y ~ trt + day", {}),
    ("ohio", "ordgee", "resp ~ age + smoke", {"item": "age"}),
    ("ohio", "clmm", "resp ~ age + smoke + (1 | id)", {}),
    ("travel_mode", "catglm", "mode ~ income + size", {"subset": "chosen", "ratio": "reference"}),
    ("strep_tb", "clm", "rad_num ~ arm + gender + baseline_condition", {}),
    ("resp", "ordgee", "Visit1 + Visit2 + Visit3 + Visit4 ~ Treatment + Baseline + Center", {}),
    ("resp", "clm", "Visit4 ~ Treatment + Baseline + Center", {}),
    ("schizophrenia", "clmm", "imps79o ~ TxDrug * np.sqrt(Week) + (1 | id)", {}),
    ("schizophrenia", "ordgee", "imps79o ~ TxDrug * np.sqrt(Week)", WEEKS),
    ("arthritis", "ordgee", "y ~ C(time) + C(trt) + C(baseline)", {"item": "time"}),
    ("arthritis", "clmm", "y ~ C(time) + C(trt) + baseline + (1 | id)", {}),
    ("knee", "clm", "R4 ~ C(Th) + Age + Sex", {}),
    ("knee", "ordgee", "R2 + R3 + R4 ~ item + C(Th) + Age + Sex", {}),
    ("tvsfp", "clmm", "thksord ~ thkspre + cc * tv + (1 | school/class)", {}),
    ("tvsfp", "ordgee", "thksord ~ thkspre + cc * tv", {"groups": "class"}),
    ("rent", "orm", "rent ~ size + rooms + year + C(area)", {}),
    ("retinopathy", "clm", RETINOPATHY, {}),
    ("confidence", "clm", CONFIDENCE, {}),
]
AT_WEEK_ZERO = {"Week has no derivative": "The square root has none at zero, the first visit."}
#: By data, model and first response: words of each warning that is expected, and why it is true.
TRUE = {
    ("wine", "clm", "rating"): {"Leaves out 'temp'": "No warm wine is rated 1, nor a cold one 5."},
    ("bfi", "ordgee", "A1"): {"answers to 'A1'": "The inventory's key reverses A1."},
    ("backpain", "clm", "pain"): {"Leaves out 'x1'": "One of x1's two values lacks an end level."},
    ("strep_tb", "clm", "rad_num"): {
        "Leaves out 'baseline_condition'": "Nobody who began in a good condition got worse.",
        "only 5 of its 8": "So their lower cutpoints are not determined.",
    },
    ("schizophrenia", "clmm", "imps79o"): AT_WEEK_ZERO,
    ("schizophrenia", "ordgee", "imps79o"): AT_WEEK_ZERO,
}


def read(name):
    if name == "travel_mode":
        trips = om.datasets.load_travel_mode()
        return trips.assign(chosen=trips["choice"].isin([1, "yes"]))
    if hasattr(om.datasets, f"load_{name}"):
        return getattr(om.datasets, f"load_{name}")()
    folder = os.environ.get("ORDMODELS_DATA")
    files = list(Path(folder).glob(f"{name}.*")) if folder else []
    if not files:
        pytest.skip(f"ORDMODELS_DATA has no {name}")
    if files[0].suffix == ".rda":
        pytest.importorskip("rdata")
        return getattr(om.datasets, f"fetch_{name}")()
    return pd.read_csv(files[0])


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "model", "formula", "options"),
    ANALYSES,
    ids=[f"{name}-{model}-{formula.split()[0]}" for name, model, formula, _ in ANALYSES],
)
def test_every_warning_is_true(name, model, formula, options):
    data = read(name)
    with collected() as held:
        fit = getattr(om, model)(formula, data, **options)
        for call in CALLS:
            if fit.supports(call):
                member = getattr(fit, call)
                str(member() if callable(member) else member)
    messages = {message for message, _ in held}
    expected = TRUE.get((name, model, formula.split()[0]), {})
    assert not [text for text in messages if not any(words in text for words in expected)]
    assert all(any(words in text for text in messages) for words in expected)


def test_every_bundled_set_is_analysed():
    bundled = {name[5:] for name in dir(om.datasets) if name.startswith("load_")}
    assert bundled <= {name for name, *_ in ANALYSES}
