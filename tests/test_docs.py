"""Every Python block in the README and the manual runs, and prints the output that is shown."""

import inspect
import re

import pytest

from docs._tools.pages import BLOCK, DOCS, TUTORIALS, run, steps
from tests.test_public_api import public_things

NUMBER = re.compile(r"(-?\d+\.\d+)")
FUNCTIONS = {name: thing for name, thing in public_things() if inspect.isfunction(thing)}


def pages():
    """Those that store no output are slow tests, since building the site runs them too."""
    for page in [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))]:
        blocks = list(BLOCK.finditer(page.read_text(encoding="utf-8")))
        if blocks and "_build" not in page.parts:
            marks = [] if any(block["text"] for block in blocks) else [pytest.mark.slow]
            yield pytest.param(page, id=page.relative_to(DOCS.parent).as_posix(), marks=marks)


@pytest.mark.filterwarnings("default::ordmodels.errors.OrdModelsWarning")
@pytest.mark.parametrize("page", list(pages()))
def test_a_pages_code_runs_and_prints_the_output_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed in run(page):
        if block["text"] or page.name in TUTORIALS:
            found, shown = NUMBER.split(printed), NUMBER.split(block["text"] or "")
            assert [part.split() for part in found[::2]] == [part.split() for part in shown[::2]]
            for ours, stored in zip(found[1::2], shown[1::2], strict=True):
                last_digit = 10.0 ** -len(stored.split(".")[1])  # which rounding may change
                assert float(ours) == pytest.approx(float(stored), abs=1.5 * last_digit)


def test_a_block_is_cut_after_each_line_that_shows_something():
    code = "a = 1\nprint(\n    a\n)\n\n# next\na + 1  # two\nb = 2\n"
    assert list(steps(code)) == ["a = 1\nprint(\n    a\n)", "# next\na + 1  # two", "b = 2"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_has_an_example_and_explains_its_keywords(name):
    text = inspect.getdoc(FUNCTIONS[name])
    assert ">>> " in text
    assert "See :doc:`/formulas`." not in text
    if other := re.search(r"are those of\s+`(\w+)`", text):
        text += "".join(f.__doc__ for f in FUNCTIONS.values() if f.__name__ == other[1])
    words = set(re.findall(r"\w+", text))
    assert [k for k in inspect.signature(FUNCTIONS[name]).parameters if k not in words] == []
