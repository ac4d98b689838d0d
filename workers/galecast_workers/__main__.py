"""`python -m galecast_workers fit|forecast|scheduler`, configured like any other command."""

import os
import sys

from galecast.embedded.orphans import end_with_supervisor

if __name__ == "__main__":
    end_with_supervisor()
    # Parallelism comes from processes and Dask threads. One thread per library keeps their product
    # within the cores, makes results independent of the machine, and keeps forking safe.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Celery's warning about root concerns pickled messages, which are never accepted.
    os.environ["C_FORCE_ROOT"] = "1"

    from galecast_workers.app import main

    sys.exit(main(sys.argv[1]))
