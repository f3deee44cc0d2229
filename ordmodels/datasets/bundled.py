"""The real data sets that ship with the package.

Text responses are ordered Categoricals. Text covariates are unordered ones, with R's order of
levels, so that a formula has the same reference level here as there.
"""

from __future__ import annotations

from pathlib import Path

import pandas as pd

__all__ = [
    "load_backpain",
    "load_bfi",
    "load_housing",
    "load_koch",
    "load_neuroticism",
    "load_ohio",
    "load_respdis",
    "load_travel_mode",
    "load_wine",
]


def _read(name: str, **factors: list[str]) -> pd.DataFrame:
    here = Path(__file__).resolve().parent
    installed = here / "data"
    folder = installed if installed.is_dir() else here.parents[1] / "datasets"
    frame = pd.read_csv(folder / f"{name}.csv")
    return frame.astype({column: pd.CategoricalDtype(v) for column, v in factors.items()})


def _long(wide: pd.DataFrame, items: list[str], name: str, kept: list[str]) -> pd.DataFrame:
    """One row for each answer given, by person and then item."""
    long = wide.assign(id=wide.index + 1).melt(["id", *kept], items, name, "y")
    long = long.dropna(subset="y").astype({"y": "int64"})
    return long.sort_values(["id", name], ignore_index=True)[["id", name, "y", *kept]]


def load_bfi() -> pd.DataFrame:
    """Answers of 2,800 people to 25 personality items, a row for each person.

    From the SAPA project (Revelle, Wilt and Rosenthal 2010), through R's psych package.

    Returns
    -------
    DataFrame
        ``A1`` to ``A5``, and likewise ``C``, ``E``, ``N`` and ``O``: from 1 (very inaccurate) to 6
        (very accurate), NaN where skipped. ``gender``: 1 male, 2 female; ``sex``: the same as text.
        ``education``: from 1 (high school) to 5 (graduate degree), or NaN. ``age``: years.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.load_bfi()[["N1", "N2", "sex", "age"]].head(2)
        N1   N2     sex  age
    0  3.0  4.0    male   16
    1  3.0  3.0  female   18
    """
    frame = _read("bfi")
    return frame.assign(sex=pd.Categorical(frame["gender"].map({1: "male", 2: "female"})))


def load_neuroticism() -> pd.DataFrame:
    """The five neuroticism items of `load_bfi`, a row for each of the 13,881 answers given.

    Returns
    -------
    DataFrame
        ``id``: the person. ``item``: N1 (angry easily), N2 (irritated easily), N3 (mood swings),
        N4 (feel blue), N5 (panic easily). ``y``: from 1 (very inaccurate) to 6 (very accurate).
        ``sex``: "female" or "male". ``age``: years. ``education``: 1 to 5, or NaN.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.load_neuroticism().head(2)
       id item  y   sex  age  education
    0   1   N1  3  male   16        NaN
    1   1   N2  4  male   16        NaN
    """
    items = ["N1", "N2", "N3", "N4", "N5"]
    long = _long(load_bfi(), items, "item", ["sex", "age", "education"])
    return long.astype({"item": pd.CategoricalDtype(items)})


def load_respdis() -> pd.DataFrame:
    """A trial of a respiratory treatment: 111 patients, a row for each of four visits.

    From Miller, Davis and Landis (1993), through R's geepack package.

    Returns
    -------
    DataFrame
        ``id``: the patient. ``visit``: 1 to 4. ``y``: 1 poor, 2 good, 3 excellent.
        ``trt``: 1 active, 0 placebo.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.load_respdis().head(2)
       id  visit  y  trt
    0   1      1  1    1
    1   1      2  1    1
    """
    long = _long(_read("respdis"), ["y1", "y2", "y3", "y4"], "visit", ["trt"])
    return long.assign(visit=long["visit"].str[1:].astype("int64"))


def load_koch() -> pd.DataFrame:
    """Koch's data, through R's geepack package: 72 subjects, a row for each of four days.

    Returns
    -------
    DataFrame
        ``trt``: 0 or 1. ``day``: 3, 7, 10 or 14. ``y``: 1 to 3. ``id``: the subject.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.load_koch().head(2)
       trt  day  y  id
    0    1    3  3   1
    1    1    7  2   1
    """
    return _read("koch")


def load_ohio() -> pd.DataFrame:
    """Wheeze in 537 Ohio children, a row for each of four ages.

    From the six-city study (Fitzmaurice and Laird 1993), through R's geepack package.

    Returns
    -------
    DataFrame
        ``resp``: 1 for wheeze, else 0. ``id``: the child. ``age``: years less 9.
        ``smoke``: 1 if the mother smoked in the study's first year.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.load_ohio().head(2)
       resp  id  age  smoke
    0     0   0   -2      0
    1     0   0   -1      0
    """
    return _read("ohio")


def load_backpain() -> pd.DataFrame:
    """The progress of 101 back pain patients, three weeks after treatment.

    From Anderson (1984), through R's gnm package.

    Returns
    -------
    DataFrame
        ``x1``: length of the previous attack (1, 2). ``x2``: pain change (1 to 3).
        ``x3``: lordosis (1, 2). ``pain``: worse < same < slight < moderate < marked (three degrees
        of improvement) < complete (relief).

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.load_backpain().head(2)
       x1  x2  x3    pain
    0   1   1   1    same
    1   1   1   1  marked
    """
    frame = _read("backpain")
    levels = ["worse", "same", "slight", "moderate", "marked", "complete"]
    first_word = frame["pain"].str.split(".").str[0]
    return frame.assign(pain=pd.Categorical(first_word, levels, ordered=True))


def load_wine() -> pd.DataFrame:
    """The bitterness of eight bottles of wine, each rated by nine judges.

    From Randall (1989), through R's ordinal package.

    Returns
    -------
    DataFrame
        ``response``: bitterness from 0 to 100. ``rating``: the same in five groups, 1 to 5.
        ``temp``: "cold" or "warm". ``contact`` of juice and skins: "no" or "yes".
        ``bottle`` (1 to 8) and ``judge`` (1 to 9) are categorical.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.load_wine().head(2)
       response  rating  temp contact bottle judge
    0        36       2  cold      no      1     1
    1        48       3  cold      no      2     1
    """
    frame = _read("wine", temp=["cold", "warm"], contact=["no", "yes"])
    return frame.astype({"bottle": "category", "judge": "category"})


def load_housing() -> pd.DataFrame:
    """The satisfaction of 1,681 Copenhagen residents, in 72 cells. Fit with ``weights="Freq"``.

    From Madsen (1976), through R's MASS package.

    Returns
    -------
    DataFrame
        ``Sat``: Low < Medium < High. ``Infl``: influence on management (Low, Medium, High).
        ``Type``: Tower, Apartment, Atrium or Terrace. ``Cont``: contact with other residents
        (Low, High). ``Freq``: the number of residents.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.load_housing().head(2)
          Sat Infl   Type Cont  Freq
    0     Low  Low  Tower  Low    21
    1  Medium  Low  Tower  Low    21
    """
    grades = ["Low", "Medium", "High"]
    types = ["Tower", "Apartment", "Atrium", "Terrace"]
    frame = _read("housing", Sat=grades, Infl=grades, Type=types, Cont=["Low", "High"])
    return frame.assign(Sat=frame["Sat"].cat.as_ordered())


def load_travel_mode() -> pd.DataFrame:
    """How 210 people travelled between Sydney and Melbourne, a row for each person and mode.

    From Greene (2003), through R's AER package.

    Returns
    -------
    DataFrame
        ``individual``: the traveller. ``mode``: air, train, bus or car. ``choice``: no < yes.
        Of the mode: ``wait`` (time at the terminal), ``vcost`` (vehicle cost), ``travel`` (time in
        the vehicle), ``gcost`` (generalised cost). Of the traveller: household ``income``, and the
        party's ``size``.

    Examples
    --------
    >>> import ordmodels as om
    >>> om.datasets.load_travel_mode().iloc[:2, :5]
       individual   mode choice  wait  vcost
    0           1    air     no    69     59
    1           1  train     no    34     31
    """
    frame = _read("travel_mode", mode=["air", "train", "bus", "car"], choice=["no", "yes"])
    return frame.assign(choice=frame["choice"].cat.as_ordered())
