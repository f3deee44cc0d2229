"""What the benchmarks share: timing, memory, calling R, and a row of the table.

Each ``bench_<family>.py`` has a ``run()`` that yields `Row`s.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


@dataclass
class Row:
    """One measurement against its target. `met` is None where a peer is not installed."""

    what: str
    measured: str
    target: str
    met: bool | None
    method: str = ""


def seconds(value):
    if value >= 100:
        return f"{value:,.0f} s"
    return f"{value:.3g} s" if value >= 1 else f"{1000 * value:.3g} ms"


def best_time(function, repeats=3, warm_up=True):
    """The shortest wall time of several calls, in seconds."""
    if warm_up:
        function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def faster(what, ours, theirs, at_least, method=""):
    """A row for "at least this many times as fast". `theirs` is None if the peer is absent."""
    target = f"≥ {at_least:,}× as fast"
    if theirs is None:
        return Row(what, f"{seconds(ours)}; peer not installed", target, None, method)
    ratio = theirs / ours
    shown = f"{ratio:,.0f}" if ratio >= 20 else f"{ratio:.1f}"
    measured = f"{shown}× as fast ({seconds(ours)} against {seconds(theirs)})"
    return Row(what, measured, target, ratio >= at_least, method)


def within(what, ours, base, at_most, method=""):
    """A row for "at most this many times as long". `base` is None if the peer is absent."""
    target = f"≤ {at_most:g}× the time"
    if base is None:
        return Row(what, f"{seconds(ours)}; peer not installed", target, None, method)
    measured = f"{ours / base:.2f}× the time ({seconds(ours)} against {seconds(base)})"
    return Row(what, measured, target, ours / base <= at_most, method)


def memory(what, used, at_most, method=""):
    """A row for a limit on memory, in bytes."""
    return Row(what, f"{used / 1e6:,.0f} MB", f"< {at_most / 1e6:,.0f} MB", used < at_most, method)


def in_new_process(code, folder=ROOT):
    """Run Python code at the checkout's top; return its `result`, and its peak memory in bytes."""
    tail = (
        "\nimport json as _j, resource as _r, sys as _s"
        "\n_peak = _r.getrusage(_r.RUSAGE_SELF).ru_maxrss * 1024 ** (_s.platform != 'darwin')"
        "\nif _s.platform == 'linux':  # ru_maxrss starts from the parent's size there"
        "\n    _peak = 1024 * int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        "\nprint(_j.dumps([globals().get('result'), _peak]))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code + tail],
        cwd=folder,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return tuple(json.loads(done.stdout.splitlines()[-1]))


@cache
def _unpacked(commit):
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


def released(code, commit):
    """`in_new_process`, with the package and the benchmarks of an earlier release."""
    return in_new_process(code, _unpacked(commit).name)


@cache
def has_r(package):
    if not shutil.which("Rscript"):
        return False
    test = f"quit(status = !requireNamespace('{package}', quietly = TRUE))"
    return subprocess.run(["Rscript", "-e", test], capture_output=True).returncode == 0


def run_r(packages, code, **frames):
    """Run R code, with each frame under its keyword's name, and return its variable `result`.

    In R, ``best_time(function() ..., repeats)`` gives the shortest elapsed time.
    Returns None if R or one of the packages is not installed.
    """
    if not all(map(has_r, ["jsonlite", *packages])):
        return None
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"suppressMessages(library({package}))" for package in packages]
        lines.append(
            "best_time <- function(f, repeats = 3) "
            "min(replicate(repeats, system.time(f())[['elapsed']]))"
        )
        for name, frame in frames.items():
            frame.to_csv(Path(folder, f"{name}.csv"), index=False)
            lines.append(f"{name} <- read.csv('{name}.csv', stringsAsFactors = TRUE)")
        lines += [code, "jsonlite::write_json(result, 'out.json', auto_unbox = TRUE, digits = NA)"]
        Path(folder, "run.R").write_text("\n".join(lines))
        subprocess.run(["Rscript", "run.R"], cwd=folder, stdout=subprocess.DEVNULL, check=True)
        return json.loads(Path(folder, "out.json").read_text())
