"""The hardware that a benchmark ran on."""

import os
import platform
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_info


def describe() -> str:
    """Processor, cores, memory and the BLAS kernel in use, on one line."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    blas = next((pool for pool in threadpool_info() if pool["user_api"] == "blas"), {})
    return (
        f"{models[0] if models else platform.processor()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; NumPy {np.__version__}, "
        f"{blas.get('internal_api', 'system BLAS')} {blas.get('version', '')} "
        f"with the {blas.get('architecture', 'default')} kernel"
    )
