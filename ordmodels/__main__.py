"""``python -m ordmodels``: the README's example, on bundled data."""

from __future__ import annotations

import argparse
import io
import sys
from pathlib import Path

import ordmodels as om

FIGURE = "ordmodels_diagnostics.png"


def main() -> None:
    """Fit the example, print its summary, and save its diagnostic plots."""
    parser = argparse.ArgumentParser(
        prog="python -m ordmodels",
        description="Fit an ordinal GEE to five neuroticism items, print its summary, and save "
        f"its diagnostic plots as {FIGURE} in the current folder.",
    )
    parser.add_argument("--no-figure", action="store_true", help="only print the summary")
    parser.add_argument("--version", action="version", version=f"ordmodels {om.__version__}")
    arguments = parser.parse_args()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for the folder's name

    fit = om.ordgee("y ~ sex*item", om.datasets.load_neuroticism())
    print(fit.summary(), flush=True)
    if arguments.no_figure:
        return

    from matplotlib.figure import Figure  # not pyplot, which would look for a display

    figure = fit.plot_diagnostics("age", fig=Figure((11.2, 7.2), layout="constrained"))
    try:
        path = Path(FIGURE).resolve()
        figure.savefig(path, dpi=120)
    except OSError as error:
        print(f"\nCould not save {FIGURE} in this folder: {error.strerror}.", file=sys.stderr)
    else:
        print(f"\nSaved the diagnostic plots against age to {path}")


if __name__ == "__main__":
    main()
