"""The source keeps to typed interfaces."""

from tests.shape import SOURCE, arguments, foreign_private_uses

FILES = sorted(SOURCE.rglob("*.py"))


def test_modules_rarely_reach_into_each_others_private_attributes():
    uses = [use for file in FILES for use in foreign_private_uses(file)]
    assert len(uses) <= 60, "\n".join(uses)


def test_few_arguments_are_typed_any():
    loose = [is_any for file in FILES for _, is_any in arguments(file)]
    assert sum(loose) <= 0.05 * len(loose)
