"""One batch's memory serves the next."""

import os
import platform
import subprocess
import sys

import pytest

PROGRAM = """
import resource
import numpy as np
import oddsplug

def batch():
    return (np.ones(400_000) + np.ones(400_000)[::-1]).sum()

batch(), batch()
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
for _ in range(20):
    batch()
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""
PAGES_OF_ONE_ARRAY = 400_000 * 8 // 4096


@pytest.mark.slow
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators have other rules")
def test_large_arrays_are_not_faulted_in_again_at_each_batch():
    defaults = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    faults = subprocess.check_output([sys.executable, "-c", PROGRAM], env=defaults)
    assert int(faults) < PAGES_OF_ONE_ARRAY
