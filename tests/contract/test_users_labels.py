"""A summary spells out its own symbols, and none of the user's, wherever the model holds them.

Each name and label here has a character of its own, which would be escaped if it were overlooked.
"""

import numpy as np
import pandas as pd
import pytest

import ordmodels as om
from ordmodels.errors import silenced
from tests.contract.cases import as_choices, study

NAMES = {"y": "答", "y2": "次", "x": "量", "g": "群", "id": "人", "item": "問", "w": "重"}
ANSWERS = ["低", "中", "高", "極"]


def in_chinese(data):
    words = {"g": data.g.map({"a": "甲", "b": "乙", "c": "丙"})}
    for name, levels in (("y", [*ANSWERS, "空"]), ("y2", list("春夏秋冬"))):
        words[name] = pd.Categorical.from_codes(data[name] - 1, levels, ordered=True)
    if "item" in data:
        words["item"] = pd.Categorical.from_codes(data["item"] - 1, ["前", "後"])
    return data.assign(**words).rename(columns=NAMES)


def choices():
    data = in_chinese(as_choices(study()))
    data["alt"] = data["alt"].map(dict(enumerate("車船馬歩", start=1)))
    nests = {"陸": ["車", "馬"], "他": ["船", "歩"]}
    data = data.rename(columns={"alt": "択", "case": "例"})
    options = {"case": "例", "alternative": "択", "nests": nests, "chooser": "~ 群"}
    return om.nested_logit("chosen ~ cost", data, lambdas=0.7, **options)


def with_dropout(data):
    stayed = data[(data["問"] == "前") | (np.arange(len(data)) % 5 > 0)]
    return om.ordgee("答 ~ 重", stayed, groups="人", item="問", dropout="~ 群")


def wide(data):
    levels = {"答": ANSWERS, "次": list("春夏秋冬")}
    return om.ordgee("答 + 次 ~ 量", data.drop(columns=["人", "問"]), levels=levels)


def partitioned(data):
    middle = om.Node(ANSWERS[1:3], formula="~ 群", name="節")
    return om.pcglm("答 ~ 量", data, tree=[ANSWERS[0], middle, ANSWERS[3]])


FITS = {
    "clm": lambda d: om.clm("答 ~ 量", d, scale="~ 群", weights="重", groups="人"),
    "dot": lambda d: om.clm("答 ~ .", d[["答", "量", "群"]].assign(定=1.0)),
    "na_values": lambda d: om.clm("答 ~ 群", d, na_values={"群": ["丙"]}),
    "subset": lambda d: om.clm("答 ~ 量", d, subset="群 != '丙'"),
    "survey": lambda d: om.clm("答 ~ 量", d, survey=om.Survey(clusters="人", weights="重")),
    "clmm": lambda d: om.clmm("答 ~ 量 + (1 + 問 || 人)", d),
    "ordgee": lambda d: om.ordgee("答 ~ 量", d, groups="人", item="問", association="~ 重"),
    "dropout": with_dropout,
    "wide": wide,
    "pcglm": partitioned,
    "nested_logit": lambda d: choices(),
    "pool": lambda d: om.pool([om.clmm("答 ~ 群 + (1 | 人)", d)] * 2),
    "locscale_tree": lambda d: om.locscale_tree("答 ~ 群", d, alpha=1, max_splits=2),
    "mvord_tree": lambda d: om.mvord_tree("答 + 次 ~ 群", d, folds=None, max_depth=2),
    "ordforest": lambda d: om.ordforest("答 ~ 群 + 量", d, trees=10, random_state=0),
}


@pytest.mark.parametrize("name", FITS)
def test_no_label_is_escaped(name):
    with silenced():
        text = FITS[name](in_chinese(study())).summary().as_text()
    assert [line for line in text.splitlines() if "\\u" in line] == []
