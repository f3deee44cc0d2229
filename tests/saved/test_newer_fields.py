"""A file that lacks a newer field gets that field's default, also one from a factory."""

from pathlib import Path

import pytest

import ordmodels as om
from tests.saved.test_schema import NAMES, stray_attributes

FILES = sorted(p for p in Path(__file__).with_name("format1").glob("*.ordm") if "no-" not in p.name)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_released_file_has_every_field(path):
    assert not stray_attributes(om.load(path, namespace=NAMES))
