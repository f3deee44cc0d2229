"""Nothing that lies outside a scale is ranked on it, and no order is misread, without a word.

The data are simulated.
"""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import ordmodels as om
from ordmodels.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error::ordmodels.errors.DataWarning")

OFTEN = ["never", "rarely", "sometimes", "often", "always"]
RNG = np.random.default_rng(0)
X = RNG.normal(size=300)
DATA = pd.DataFrame({"x": X})
for item in ("y", "y2", "y3"):
    DATA[item] = np.digitize(X + RNG.logistic(size=300), [-2, -0.7, 0.7, 2]) + 1
WORDS = pd.Series(pd.Categorical.from_codes(DATA.y - 1, OFTEN, ordered=True), name="y")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def ends(answers, **options):
    """The percentages at the two ends of a Likert bar."""
    ax = om.plot_likert({"q": answers}, "q", **options).axes[0]
    return [text.get_text() for text in ax.texts]


def by_hand(codes, prob):
    """The mean ranked probability score, for columns that are lowest first."""
    happened = np.asarray(codes)[:, None] <= np.arange(prob.shape[1])
    return ((np.cumsum(np.asarray(prob), axis=1) - happened) ** 2).sum(axis=1).mean()


# Likert plots


@pytest.mark.parametrize(
    "answers",
    [
        pd.Categorical.from_codes(np.arange(120) % 6, [*OFTEN, "Don't know"], ordered=True),
        pd.Categorical.from_codes(np.arange(120) % 6, ["Refused", *OFTEN], ordered=True),
        np.tile([1, 2, 3, 4, 5, 9], 20),
        np.tile([-9.0, 1, 2, 3, 4, 5], 20),
        np.tile(["1 - a", "2 - b", "3 - c", "4 - d", "5 - e", "8 - Refused"], 20),
    ],
)
def test_no_answer_counts_on_neither_side(answers):
    with pytest.warns(DataWarning, match="shares of the other answers"):
        assert ends(answers) == ["40%", "40%"]
    assert "other than" in pyplot.gcf().axes[0].get_xlabel()


def test_a_refusal_that_nobody_chose_does_not_move_the_middle():
    answers = pd.Categorical.from_codes(np.arange(100) % 5, [*OFTEN, "Refused"], ordered=True)
    assert ends(answers) == ["40%", "40%"]


def test_the_advice_confirms_that_dont_know_is_left_out():
    answers = pd.Categorical.from_codes(np.arange(120) % 6, [*OFTEN, "Don't know"], ordered=True)
    assert ends(answers, na_values=["Don't know"]) == ["40%", "40%"]
    assert om.likert_table({"q": answers}, "q").loc["q", "Don't know"] == pytest.approx(1 / 6)
    with pytest.warns(DataWarning, match="Take it out of levels="):
        ends(answers, levels=[*OFTEN, "Don't know"])
    with pytest.raises(InputError, match="Make it missing"):
        ends(answers, levels=OFTEN)


def test_dont_know_in_the_middle_is_neutral():
    scale = ["disagree", "don't know", "agree"]
    answers = pd.Categorical.from_codes([0, 1, 2, 2], scale, ordered=True)
    assert ends(answers) == ["25%", "50%"]


def test_a_scale_whose_low_end_nobody_chose():
    answers = np.repeat([3, 4, 5], [30, 40, 30])
    with pytest.warns(DataWarning, match="taken to be 3, 4, 5"):
        ends(answers)
    assert ends(answers, levels=[1, 2, 3, 4, 5]) == ends(answers, centre=3) == ["0%", "70%"]


# Means, trees and power


def test_unused_refusals_leave_the_mean_alone():
    answers = WORDS.cat.set_categories(["Refused", "Don't know", *OFTEN])
    means = [om.clm("y ~ x", data).predict(which="mean") for data in (DATA.assign(y=answers), DATA)]
    assert np.allclose(*means)


@pytest.mark.parametrize("tree", [[8, [1, 2, 3, 4, 5]], [[1, 2, 3, 4, 5], 8]])
def test_a_branch_off_the_scale_is_not_ranked_in_silence(tree):
    fit = om.pcglm("y ~ x", DATA.assign(y=DATA.y.mask(DATA.index % 5 == 0, 8)), tree=tree)
    prob = fit.predict().drop(columns=8)
    of_answers = prob @ np.arange(1, 6) / prob.sum(axis=1)
    assert np.allclose(fit.nodes["1..5"].predict(DATA, which="mean"), of_answers)
    assert "outside the scale" in " ".join(str(fit.summary()).split())
    with pytest.warns(DataWarning, match="This mean counts 8"):
        fit.predict(which="mean")
    with pytest.warns(DataWarning, match="cumulative probability counts 8"):
        fit.get_margeff(which="cumprob")


def test_the_thin_tail_of_a_count_is_on_the_scale():
    counts = DATA.assign(y=(DATA.y - 1).mask(DATA.index == 0, 8))
    om.clm("y ~ x", counts, levels=[0, 1, 2, 3, 4, 8]).predict(which="mean")


def test_power_speaks_of_a_share_of_refusals():
    shares = pd.Series([0.3, 0.3, 0.3, 0.1], ["no", "partly", "yes", "Refused"])
    with pytest.warns(DataWarning, match="'Refused'"):
        om.power(shares, odds_ratio=2, n=100)


# Reading the response


def test_ties_split_by_rounding_are_one_level():
    data = DATA.assign(z=DATA.y / 3 + DATA.y2 / 3 + DATA.y3 / 3, total=DATA.y + DATA.y2 + DATA.y3)
    assert data.z.nunique() > data.total.nunique()
    with pytest.warns(DataWarning, match="rounding error"):
        fit = om.catglm("z ~ x", data, ratio="adjacent")
    exact = om.catglm("total ~ x", data, ratio="adjacent")
    assert fit.params["x"] == pytest.approx(exact.params["x"])
    assert om.scores.rps(fit, data) == pytest.approx(om.scores.rps(exact, data))


@pytest.mark.parametrize("answers", [DATA.y.astype(str), WORDS.astype(str)])
def test_header_rows_are_named(answers):
    data = pd.DataFrame({"y": ["How often do you worry?", '{"ImportId":"QID1"}', *answers]})
    advice = r"header.*skiprows=\[1, 2\]"
    with pytest.warns(DataWarning, match=advice):
        om.catglm("y ~ 1", data, ratio="reference")
    with pytest.raises(InputError, match=advice):
        om.clm("y ~ 1", data)
    with pytest.raises(InputError, match=advice):
        om.clm("y ~ 1", data, levels=answers.unique())
    with pytest.raises(InputError, match=advice):
        om.pcglm("y ~ 1", data, tree=list(answers.unique()))


def test_a_rare_answer_in_the_first_row_is_no_header():
    om.catglm("y ~ 1", pd.DataFrame({"y": ["other", *WORDS]}), ratio="reference")


# Scores


def test_sorted_columns_are_put_in_the_order_of_the_scale():
    prob = om.clm("y ~ x", DATA.assign(y=WORDS)).predict()
    expected = by_hand(DATA.y - 1, prob)
    alphabetical = prob[sorted(OFTEN)]
    assert om.scores.rps(WORDS, alphabetical) == pytest.approx(expected)
    assert om.scores.rps(WORDS, prob[OFTEN[::-1]]) == pytest.approx(expected)
    assert om.scores.rps(WORDS.astype(str), prob) == pytest.approx(expected)
    assert list(om.scores.confusion(WORDS, alphabetical)) == OFTEN

    numbered = prob.set_axis(["5", "10", "15", "20", "25"], axis=1).sort_index(axis=1)
    assert om.scores.rps((5 * DATA.y).astype(str), numbered) == pytest.approx(expected)


def test_an_order_that_is_in_doubt_gets_a_warning():
    prob = om.clm("y ~ x", DATA.assign(y=WORDS)).predict()
    with pytest.warns(DataWarning, match="predict_proba sorts"):
        om.scores.brier(WORDS, prob[sorted(OFTEN)].to_numpy())
    om.scores.brier(WORDS, prob.to_numpy())  # the answers themselves show this order to be right
    with pytest.warns(DataWarning, match="alphabetical"):
        om.scores.rps(WORDS.astype(str), prob[sorted(OFTEN)])
    om.scores.brier(WORDS.astype(str), prob[sorted(OFTEN)])  # which needs no order
    with pytest.warns(DataWarning, match="same order"):
        om.scores.rps(WORDS, prob.iloc[:, [1, 0, 2, 3, 4]])
    with pytest.warns(DataWarning, match="default labels"):
        om.scores.rps(DATA.y.clip(upper=4), pd.DataFrame(prob.to_numpy()))


def test_a_summary_says_that_the_numbers_fall():
    words = "a higher level is a smaller value"
    for levels, said in ([5, 4, 3, 2, 1], True), (None, False):
        summary = " ".join(str(om.clm("y ~ x", DATA, levels=levels).summary()).split())
        assert (words in summary) == said


def test_the_calibration_key_follows_falling_numbers():
    fit = om.clm("y ~ x", DATA, levels=[5, 4, 3, 2, 1])
    key = om.scores.plot_calibration(fit, which="cumprob").axes[0].get_legend()
    assert [text.get_text() for text in key.texts] == ["≥ 5", "≥ 4", "≥ 3", "≥ 2"]


def test_the_scorer_takes_any_classifier():
    linear_model = pytest.importorskip("sklearn.linear_model")
    from ordmodels.sklearn import neg_rps

    x = DATA[["x"]]
    numeric = linear_model.LogisticRegression().fit(x, DATA.y)
    expected = by_hand(DATA.y - 1, numeric.predict_proba(x))
    assert -neg_rps(numeric, x, DATA.y) == pytest.approx(expected)
    worded = linear_model.LogisticRegression().fit(x, WORDS)
    assert -neg_rps(worded, x, WORDS) == pytest.approx(expected, rel=1e-3)
    with pytest.raises(InputError, match="ordered Categorical"):
        neg_rps(worded, x, WORDS.astype(str))
    with pytest.raises(InputError, match="predict_proba"):
        neg_rps(linear_model.LinearRegression().fit(x, DATA.y), x, DATA.y)
