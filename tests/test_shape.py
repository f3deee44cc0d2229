"""The source keeps to typed interfaces."""

import pytest

from tests.shape import SOURCE, arguments, foreign_private_uses

FILES = sorted(SOURCE.rglob("*.py"))


def test_modules_rarely_reach_into_each_others_private_attributes():
    uses = [use for file in FILES for use in foreign_private_uses(file)]
    assert len(uses) <= 60, "\n".join(uses)


def test_few_arguments_are_typed_any():
    loose = [is_any for file in FILES for _, is_any in arguments(file)]
    assert sum(loose) <= 0.05 * len(loose)


#: The parts of a family. Each is a module, or a folder of that name once it needs several files.
PARTS = {"model", "reading", "fitting", "kernel", "results", "diagnostics", "selection"}
FAMILIES = sorted(kernel.parent for kernel in SOURCE.rglob("kernel") if any(kernel.glob("*.py")))


@pytest.mark.parametrize("family", FAMILIES, ids=lambda folder: folder.name)
def test_every_family_is_laid_out_alike(family):
    modules = {path.stem for path in family.glob("*.py")} - {"__init__"}
    folders = {path.parent for path in family.glob("*/__init__.py")} - set(FAMILIES)
    parts = modules | {folder.name for folder in folders}
    assert {"model", "kernel", "results"} <= parts <= PARTS
