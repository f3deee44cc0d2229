"""Print pip constraints that pin each dependency to the oldest version in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
extras = [project["optional-dependencies"][name] for name in ("sklearn", "dask", "data", "test")]
for requirement in [*project["dependencies"], *(r for extra in extras for r in extra)]:
    if found := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{found[1]}=={found[2]}")
