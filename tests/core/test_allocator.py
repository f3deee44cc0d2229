"""The package leaves the memory allocator of its user's process as it finds it."""

import platform
import subprocess
import sys

import pytest

# glibc maps a large array by itself, and unmaps it when it is freed. Freeing one raises that
# threshold to its size for good: smaller arrays then come from the heap, and stay resident.
PROGRAM = """
import os, sys
import numpy as np

{setup}

def resident():
    with open("/proc/self/statm") as file:
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")

before = resident()
arrays = [np.ones(1_000_000) for _ in range(10)]
last = arrays.pop()
del arrays
print((resident() - before - last.nbytes) / 1e6)
"""
USE = """
import ordmodels as om
for name in om.__all__:
    getattr(om, name)
wine = om.datasets.load_wine()
om.clm("rating ~ temp", wine)
om.clmm("rating ~ temp + (1 | judge)", wine)
"""


def megabytes_kept(setup):
    """How much of 72 MB of freed arrays stays resident in a new process, after `setup`."""
    command = [sys.executable, "-c", PROGRAM.format(setup=setup)]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="It is glibc that adapts.")
def test_freed_memory_goes_back_to_the_system():
    plain = megabytes_kept("")
    if megabytes_kept("np.empty(4_000_000)") < plain + 50:
        pytest.skip("This allocator does not adapt to a large block, so the test would be blind.")
    assert megabytes_kept(USE) < plain + 10
