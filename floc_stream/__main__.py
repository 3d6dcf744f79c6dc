"""The command's entry point. It sets the process up for a quick start, before anything is loaded.

Together, these settings save about a third of the CPU time that a short command takes.
"""

import atexit
import gc
import os
import sys

# numpy's BLAS would start a thread for each core, which spins at first. No matrix here needs them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# numba loads SciPy wherever that is installed, for functions that no kernel uses.
sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]
# Imports make most of a command's objects, and none is garbage. By default, the collector would
# walk them several times on the way, and again at the exit.
gc.set_threshold(10_000)
atexit.register(gc.freeze)

from floc_stream.cli.main import main  # noqa: E402

if __name__ == "__main__":
    main()
