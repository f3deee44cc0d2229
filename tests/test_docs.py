"""Every Python block in the README and the manual runs."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if "_build" not in page.parts and BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.filterwarnings("default::ordmodels.errors.OrdModelsWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_pages_code_runs_and_prints_the_output_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start(1))  # keeps a traceback's line numbers
        exec(compile(padding + block[1], str(page), "exec"), names)
        printed = capsys.readouterr().out
        if shown := re.match(
            r"\s*```text\n(.*?)^```", text[block.end() :], re.DOTALL | re.MULTILINE
        ):
            assert printed.split() == shown[1].split()
