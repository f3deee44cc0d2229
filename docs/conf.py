"""Build with ``sphinx-build -W -b html docs docs/_build``."""

import sys
from pathlib import Path

import ordmodels

sys.path.insert(0, str(Path(__file__).with_name("_tools")))

project = "ordmodels"
copyright = "2026, the ordmodels developers"
release = ordmodels.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "reference",
    "notebook_copies",
]
exclude_patterns = ["_build", "jupyter_execute"]
html_theme = "furo"
html_title = "ordmodels"
html_static_path = ["_static"]
html_css_files = ["outputs.css"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_custom_formats = {".md": ["pages.as_notebook", {}]}
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 600
nb_merge_streams = True
# The papers' notebooks run long simulations, so the site shows their stored output.
nb_execution_excludepatterns = ["*.ipynb"]

# A name in backticks links to its entry, where it has one.
default_role = "py:obj"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_member_order = "groupwise"
napoleon_use_ivar = True
python_maximum_signature_line_length = 1000
toc_object_entries_show_parents = "hide"
