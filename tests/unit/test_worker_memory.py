import subprocess
import sys

import pytest

PROGRAM = """
import numpy as np, psutil
from galecast_workers.memory import IdleTrimmer, keep_freed_memory

def resident_after_work(trimmer):
    with trimmer:
        sum(part.sum() for part in [np.ones(2**21) for _ in range(16)])
    return psutil.Process().memory_info().rss

keep_freed_memory()
before = psutil.Process().memory_info().rss
np.ones(2**25).sum()
assert psutil.Process().memory_info().rss < before + 2**27
assert resident_after_work(IdleTrimmer(600)) > before + 2**27
with IdleTrimmer(600, large=before + 2**27):
    assert psutil.Process().memory_info().rss < before + 2**27
resident_after_work(IdleTrimmer(0.01))
while psutil.Process().memory_info().rss > before + 2**27:
    pass
"""


@pytest.mark.slow
def test_large_arrays_go_back_at_once_and_small_ones_when_the_worker_is_idle():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True, timeout=120)
