"""Counts of loose ends in the source. ``python -m tests.shape [folder]`` lists them."""

import ast
import sys
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "ordmodels"


def _nodes(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def _is_own(node):
    return ast.unparse(node) in ("self", "cls", "super()")


def foreign_private_uses(path):
    """Each ``thing._name`` whose thing is not ``self``, unless the module defines ``_name``."""
    nodes = _nodes(path)
    attributes = [n for n in nodes if isinstance(n, ast.Attribute)]
    defined = {n.name for n in nodes if isinstance(n, ast.FunctionDef)}
    defined |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    defined |= {n.attr for n in attributes if _is_own(n.value) and isinstance(n.ctx, ast.Store)}
    return [
        f"{path}:{n.lineno}: {ast.unparse(n)}"
        for n in attributes
        if n.attr.startswith("_") and not n.attr.endswith("__")
        if not _is_own(n.value) and n.attr not in defined
    ]


def arguments(path):
    """Each argument but ``self`` and ``cls``, and whether it is typed ``Any``."""
    return [
        (f"{path}:{n.lineno}: {n.arg}", bool(n.annotation) and _is_any(n.annotation))
        for n in _nodes(path)
        if isinstance(n, ast.arg) and n.arg not in ("self", "cls") and n.annotation
    ]


def _is_any(annotation):
    return "Any" in ast.unparse(annotation).split(" | ")


if __name__ == "__main__":
    files = sorted(Path(sys.argv[1] if sys.argv[1:] else SOURCE).rglob("*.py"))
    private = [use for file in files for use in foreign_private_uses(file)]
    typed = [argument for file in files for argument in arguments(file)]
    loose = [where for where, is_any in typed if is_any]
    print(*private, *(f"{where}: Any" for where in loose), sep="\n")
    lines = sum(len(file.read_text(encoding="utf-8").splitlines()) for file in files)
    print(f"{len(private)} private uses; {len(loose)} of {len(typed)} arguments Any; {lines} lines")
