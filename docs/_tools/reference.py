"""The reference's ``api`` directive, and the links from types and names in docstrings."""

import inspect
import pkgutil
import re
import sys
import typing

from docutils import nodes
from docutils.statemachine import StringList
from sphinx.util.docutils import SphinxDirective
from sphinx.util.nodes import make_refnode

from ordmodels.core.model import Model
from ordmodels.postfit import FittedResults

SHARED = "ordmodels.postfit.FittedResults"
PANDAS = "https://pandas.pydata.org/docs/reference/api/pandas."
MATPLOTLIB = "https://matplotlib.org/stable/api/_as_gen/matplotlib."
NUMPY = "https://numpy.org/doc/stable/"
OUTSIDE = {
    "DataFrame": f"{PANDAS}DataFrame.html",
    "Series": f"{PANDAS}Series.html",
    "Axes": f"{MATPLOTLIB}axes.Axes.html",
    "Figure": f"{MATPLOTLIB}figure.Figure.html",
    "ndarray": f"{NUMPY}reference/generated/numpy.ndarray.html",
    "array_like": f"{NUMPY}glossary.html#term-array_like",
}
#: An annotation as Python spells it out, and what a reader should see instead.
PLAIN = {
    r"\b(?:_?Buffer \| )?_SupportsArray.*_NestedSequence\[[\w |]*\]|\bArrayLike\b": "array_like",
    r"\bColumn\b": "str | array_like",
    r"DataFrame \| ArrowTable \| Mapping\[str, object\]|\bTestTable\b": "DataFrame",
    r"\bSeed\b": "int | Generator | None",
    r"\bNames\b|Mapping\[str, object\]": "dict",
    r"\bLinkLike\b|\bContinuous\b": "Link | scipy distribution",
    r"Literal\[([^\]]*)\]": r"{\1}",
}
#: The common keywords, listed together with what is special about them in one model.
SPECIAL = re.compile(r"^\w[\w, ]*\n +See Other Parameters below\.(.*(?:\n +.*)*)\n", re.MULTILINE)


def entry(name, thing):
    """The autodoc directive for one object. What all models share is documented once."""
    if not inspect.isclass(thing):
        return [f".. autofunction:: {name}", ""]
    bases = [b for b in (Model, FittedResults) if issubclass(thing, b) and thing is not b]
    skipped = {c.__name__ for base in bases for c in base.__mro__}
    skipped |= {c.__name__ for c in thing.__mro__ if not c.__module__.startswith("ordmodels")}
    if thing is FittedResults:  # ours and statsmodels' have one name
        skipped -= {"Results"}
    made_by_users = name.count(".") < 3 and not name.endswith("Results") and thing is not Model
    lines = [
        f".. autoclass:: {name}{'' if made_by_users else '()'}",
        "   :members:",
        f"   :inherited-members: {', '.join(sorted(skipped))}",
        "   :exclude-members: set_fit_request, set_score_request, set_predict_request",
        "",
    ]
    if FittedResults in bases:
        lines += [f"   It also has the methods of :class:`all results <{SHARED}>`.", ""]
    return lines


class Api(SphinxDirective):
    """A table of the names listed, each with its first sentence, and then their entries."""

    has_content = True

    def run(self):
        names = [f"ordmodels.{name}" for line in self.content for name in line.split()]
        table, entries = [".. list-table::", "   :class: api-index", ""], []
        for name in names:
            thing = pkgutil.resolve_name(name)
            first = " ".join(inspect.getdoc(thing).split("\n\n")[0].split())
            table += [f"   * - :py:obj:`~{name}`", f"     - {first}"]
            entries += entry(name, thing)
        holder = nodes.container()
        self.state.nested_parse(StringList([*table, "", *entries], source="api"), 0, holder)
        return holder.children


def resolve(app, env, node, text):
    """Link a short name to the public object, the shared method or the outside type it means."""
    if node.get("refdomain") != "py":
        return None
    name = node["reftarget"].removeprefix("om.")
    short = name.rpartition(".")[2]
    if short in OUTSIDE:
        return nodes.reference("", "", text, refuri=OUTSIDE[short])
    known = env.domains["py"].objects
    wanted = [f"ordmodels.{name}", f"ordmodels.errors.{name}", f"ordmodels.scores.{name}"]
    if short[:1].isupper():
        wanted += [full for full in known if full.endswith(f".{short}")]
    elif "_" in name:  # a plain word, such as "alpha" or "params", is more often an argument
        wanted.append(f"{SHARED}.{name}")
    found = next((known[full] for full in wanted if full in known), None)
    return found and make_refnode(app.builder, node["refdoc"], found.docname, found.node_id, text)


def list_keywords_once(app, what, name, thing, options, lines):
    """Give a model's remark on the common keywords once, and not again under each of them."""
    text = "\n".join(lines)
    if found := SPECIAL.search(text):
        remark = " ".join(found[1].split())
        note = f"\nNotes\n-----\nOn the common keywords, in this model: {remark}\n"
        before, heading, after = text.replace(found[0], "").partition("\nExamples\n")
        lines[:] = (before + note + heading + after).split("\n")


def options_of(name):
    """The values behind an alias such as ``Thresholds``, or else the name itself."""
    modules = [m for key, m in list(sys.modules.items()) if key.startswith("ordmodels.")]
    aliases = [vars(module).get(name) for module in modules]
    found = {typing.get_args(a) for a in aliases if typing.get_origin(a) is typing.Literal}
    return f"Literal{list(found.pop())}" if len(found) == 1 else name


def plain_types(app, domain, kind, content):
    """Shorten the types that autodoc took from annotations."""
    for field in content.findall(nodes.field):
        if field[0].astext().split()[0] in ("type", "rtype"):
            written = field[1].astext()
            text = re.sub(r"~[\w.]*\.", "", written)
            text = re.sub(r"\b[A-Z]\w+", lambda word: options_of(word[0]), text)
            for pattern, plain in PLAIN.items():
                text = re.sub(pattern, plain, text)
            if text != written:
                field[1][:] = [nodes.paragraph("", text)]


def setup(app):
    app.connect("autodoc-process-docstring", list_keywords_once, priority=400)  # before napoleon
    app.connect("object-description-transform", plain_types, priority=600)  # after autodoc
    app.add_directive("api", Api)
    app.connect("missing-reference", resolve)
    return {"parallel_read_safe": True}
