"""Nothing that was released may go. ``python -m tests.test_public_api`` records what is new."""

import importlib
import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest

import ordmodels as om

RECORD = Path(__file__).with_name("public_api.json")
MODULES = ["", ".datasets", ".errors", ".scores", ".sklearn"]


def arguments(thing):
    """Each argument with its place, if it is positional, and its default."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        f"{p.name}{f'@{place}' * (p.kind is p.POSITIONAL_OR_KEYWORD)}"
        + (f"={p.default!r}" if p.default is not p.empty else "")
        for place, p in enumerate(parameters)
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def public_things():
    for suffix in MODULES:
        module = importlib.import_module(f"ordmodels{suffix}")
        for name in module.__all__:
            if not inspect.ismodule(thing := getattr(module, name)):
                yield f"{module.__name__}.{name}", thing


def today():
    found = {}
    for name, thing in public_things():
        # A results class is made from internal objects, so its constructor is no promise.
        found[name] = [] if name.endswith("Results") else arguments(thing)
        ours = [b for b in getattr(thing, "__mro__", ()) if b.__module__.startswith("ordmodels")]
        for member in {m for base in ours for m in vars(base) if not m.startswith(("_", "set_"))}:
            found[f"{name}.{member}"] = arguments(getattr(thing, member, None))
    return found


def lost(now):
    return [
        f"{name}({argument})"
        for name, released in json.loads(RECORD.read_text()).items()
        for argument in released.split("; ")
        if name not in now or (argument and argument not in now[name])
    ]


def test_every_released_name_and_argument_is_still_there():
    assert lost(today()) == []


@pytest.mark.parametrize(
    "path",
    [
        "core.links.Link",
        "core.model.Model",
        "core.summary.Summary",
        "postfit.FittedResults",
        "postfit.comparison.Comparison",
        "postfit.margins.MarginalEffects",
        "postfit.prediction.Prediction",
        "postfit.resampling.Bootstrap",
        "trees.stability.Stability",
    ],
)
def test_a_documented_path_still_leads_to_its_class(path):
    module, _, name = path.rpartition(".")
    assert getattr(importlib.import_module(f"ordmodels.{module}"), name).__name__ == name


def test_the_reference_lists_every_public_name():
    pages = (RECORD.parents[1] / "docs" / "reference").glob("*.md")
    page = [word for page in pages for word in page.read_text(encoding="utf-8").split()]
    names = [name.removeprefix("ordmodels.") for name, _ in public_things()]
    assert [name for name in names if name not in page] == []


def test_importing_the_package_imports_nothing_heavy_and_a_small_fit_compiles_nothing():
    script = (
        "import sys, ordmodels as om\n"
        "assert not {'numpy', 'pandas', 'statsmodels'} & set(sys.modules)\n"
        "om.clm('rating ~ temp', om.datasets.load_wine()).summary()\n"
        "om.ordgee('y ~ trt', om.datasets.load_respdis()).summary()\n"
        "assert not {'numba', 'matplotlib', 'statsmodels.api'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=Path(om.__file__).parents[1], check=True)


if __name__ == "__main__":
    if RECORD.exists() and (gone := lost(today())):
        sys.exit(f"These were released, and are gone: {gone}")
    record = {name: "; ".join(found) for name, found in sorted(today().items())}
    RECORD.write_text(json.dumps(record, indent=0) + "\n")
