"""Shows the top-level notebooks in the site, which Sphinx builds from one folder only.

They are copied into ``docs/notebooks/``, which git ignores. Links between pages and notebooks are
written for those who read the repository, and are bent here to fit the copies.
"""

import shutil
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent


def copy_notebooks(app, config):
    copies = DOCS / "notebooks"
    shutil.rmtree(copies, ignore_errors=True)
    copies.mkdir()
    for notebook in (DOCS.parent / "notebooks").glob("*.ipynb"):
        shutil.copy2(notebook, copies)


def bend_links(app, name, source):
    if name.startswith("notebooks/"):
        source[0] = source[0].replace("](../docs/", "](../")
    else:
        source[0] = source[0].replace("../notebooks/", "notebooks/")


def setup(app):
    app.connect("config-inited", copy_notebooks)
    app.connect("source-read", bend_links)
    return {"parallel_read_safe": True}
