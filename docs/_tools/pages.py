"""The manual's pages are plain Markdown, and their Python blocks are run.

The site shows what the blocks give when it is built. A tutorial also stores that output, for those
who read the repository: ``python -m docs._tools.pages`` writes it again.
"""

import ast
import contextlib
import io
import re
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent
TUTORIALS = ["tutorial.md", "gee-or-clmm.md"]
#: A block of code, and then any output that is stored with it.
BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<text>.*?)^```\n)?"
    r"(?:\n!\[(?P<caption>[^\]]*)\]\(figures/[^)]*\)\n)?",
    re.DOTALL | re.MULTILINE,
)
#: Runs unseen before each page. A warning names no temporary file, a figure is shown once, and a
#: progress bar never redraws, since a page would keep each drawing as a line.
SETUP = """
import os, tempfile, warnings
os.environ["TQDM_MININTERVAL"] = "1e9"
import matplotlib.figure, pandas
%matplotlib inline
_folder = tempfile.TemporaryDirectory()
os.chdir(_folder.name)
warnings.formatwarning = lambda message, kind, *_, **__: f"{kind.__name__}: {message}\\n"
pandas.set_option("display.precision", 4, "display.max_rows", 30)
_hook = type(get_ipython().displayhook)
_show = _hook.__call__
_hook.__call__ = lambda self, value=None: _show(
    self, None if isinstance(value, matplotlib.figure.Figure) else value
)
"""


def steps(code):
    """A block cut after each bare expression, so that an output follows the line that gave it."""
    lines, start = code.splitlines(), 0
    ends = [node.end_lineno for node in ast.parse(code).body if isinstance(node, ast.Expr)]
    for end in [*ends, len(lines)]:
        if step := "\n".join(lines[start:end]).strip():
            yield step
        start = end


def as_notebook(page):
    """A page's text as a notebook for myst-nb to run."""
    from nbformat import v4

    cells, start = [], 0
    for block in BLOCK.finditer(page):
        cells.append(v4.new_markdown_cell(page[start : block.start()]))
        cells += map(v4.new_code_cell, steps(block["code"]))
        start = block.end()
    cells.append(v4.new_markdown_cell(page[start:]))
    cells.insert(1, v4.new_code_cell(SETUP, metadata={"tags": ["remove-cell"]}))
    metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    if not start:
        cells, metadata = cells[:1], {"mystnb": {"execution_mode": "off"}}
    return v4.new_notebook(cells=cells, metadata=metadata)


def run(path):
    """Run a page's blocks in this process, and give each with what it printed."""
    page, names = path.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(page):
        padding = "\n" * page.count("\n", 0, block.start("code"))  # for a traceback's line numbers
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(padding + block["code"], str(path), "exec"), names)
        yield block, "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())


def store_output(path):
    """Write what each block prints, and the figure that it draws, below it."""
    from matplotlib import pyplot

    page, parts, start, drawn = path.read_text(encoding="utf-8"), [], 0, 0
    for block, printed in run(path):
        parts += [page[start : block.start()], f"```python\n{block['code']}```\n"]
        parts += [f"\n```text\n{printed}```\n"] * bool(printed)
        if pyplot.get_fignums():
            drawn += 1
            name = f"figures/{path.stem}-{drawn}.png"
            pyplot.savefig(DOCS / name, dpi=80)
            pyplot.close("all")
            parts.append(f"\n![{block['caption'] or 'The figure that this draws'}]({name})\n")
        start = block.end()
    path.write_text("".join([*parts, page[start:]]), encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for tutorial in TUTORIALS:
            store_output(DOCS / tutorial)
