import pandas as pd
import pytest

from ordmodels.datasets import bundled

ITEMS = " ".join(f"{trait}{i}" for trait in "ACENO" for i in range(1, 6))
SHAPES = {
    "load_neuroticism": (13881, "id item y sex age education"),
    "load_bfi": (2800, f"{ITEMS} gender education age sex"),
    "load_respdis": (444, "id visit y trt"),
    "load_koch": (288, "trt day y id"),
    "load_ohio": (2148, "resp id age smoke"),
    "load_backpain": (101, "x1 x2 x3 pain"),
    "load_wine": (72, "response rating temp contact bottle judge"),
    "load_housing": (72, "Sat Infl Type Cont Freq"),
    "load_travel_mode": (840, "individual mode choice wait vcost travel gcost income size"),
}


@pytest.mark.parametrize("name", bundled.__all__)
def test_rows_and_columns(name):
    frame = getattr(bundled, name)()
    assert (len(frame), " ".join(frame.columns)) == SHAPES[name]
    assert frame.index.equals(pd.RangeIndex(len(frame)))
    if name != "load_bfi":
        assert not frame.drop(columns="education", errors="ignore").isna().any().any()


def test_long_and_wide_neuroticism_agree():
    long, wide = bundled.load_neuroticism(), bundled.load_bfi()
    back = long.pivot(index="id", columns="item", values="y").reset_index(drop=True)
    assert all(back[item].equals(wide[item]) for item in ["N1", "N2", "N3", "N4", "N5"])
    assert long.groupby("id")["sex"].first().value_counts().to_dict() == {
        "female": 1881,
        "male": 919,
    }


def test_text_responses_are_ordered():
    pain = bundled.load_backpain()["pain"]
    assert pain.cat.ordered
    assert list(pain.value_counts(sort=False).items()) == list(
        zip(
            ["worse", "same", "slight", "moderate", "marked", "complete"],
            [5, 14, 18, 20, 28, 16],
            strict=True,
        )
    )
    housing = bundled.load_housing()
    assert (housing["Sat"].min(), housing["Sat"].max(), housing["Freq"].sum()) == (
        "Low",
        "High",
        1681,
    )


def test_each_traveller_chooses_once():
    data = bundled.load_travel_mode()
    assert data["choice"].eq("yes").groupby(data["individual"]).sum().eq(1).all()
