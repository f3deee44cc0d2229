"""Run the benchmarks: ``python -m benchmarks.run [--write] [family ...]``."""

import argparse
import importlib
import os
import platform
import re
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "benchmarks.md"
TITLES = {
    "gee": "Ordinal GEE",
    "glm": "Categorical GLMs",
    "orm": "Continuous responses",
    "ordnet": "The elastic net",
    "mixed": "Mixed models",
    "mixed_slow": "Mixed models, against the slowest peers",
    "partition": "Partitioned models",
    "locscale": "Location-scale trees",
    "mvord": "The tree for several responses",
    "forest": "The forest",
    "torque": "TORQUE",
    "two_index": "Two indices",
    "postfit": "Marginal effects",
}
VERDICTS = {True: "met", False: "MISSED", None: "skipped"}


def hardware():
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    software = [f"Python {platform.python_version()}"]
    software += [f"{p} {version(p)}" for p in ("numpy", "scipy", "pandas", "statsmodels", "numba")]
    if shutil.which("Rscript"):
        ask = "cat('R', format(getRversion()), 'with', basename(extSoftVersion()[['BLAS']]))"
        software.append(
            subprocess.run(["Rscript", "-e", ask], capture_output=True, text=True).stdout
        )
    processor = found[1] if found else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}; {', '.join(software)}."


def table(family):
    """The manual's table. How each figure stands against its target is only printed."""
    lines = ["| What | Measured | Method |", "|---|---|---|"]
    for row in importlib.import_module(f"benchmarks.bench_{family}").run():
        verdict = VERDICTS[None if row.met is None else bool(row.met)]
        print(f"{verdict:8}{row.what}: {row.measured}; target {row.target}", flush=True)
        cells = (row.what, row.measured, row.method)
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines)


def page_with(title, body):
    """Return the manual's page with one section replaced."""
    section = f"## {title}\n\n{body}\n\n"
    page = PAGE.read_text(encoding="utf-8").rstrip() + "\n\n"
    old = re.search(rf"^## {re.escape(title)}\n.*?(?=^## |\Z)", page, re.DOTALL | re.MULTILINE)
    return (page.replace(old[0], section) if old else page + section).rstrip() + "\n"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", metavar="family", help=", ".join(TITLES))
    parser.add_argument("--write", action="store_true", help="also update docs/benchmarks.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(TITLES):
        parser.error(f"no such family: {', '.join(unknown)}")
    # One thread on both sides of every ratio. This must precede numpy's import.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    for family in [None, *(arguments.families or TITLES)]:
        page = (
            page_with(TITLES[family], table(family))
            if family
            else page_with("Hardware", hardware())
        )
        if arguments.write:
            PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    sys.exit(main())
