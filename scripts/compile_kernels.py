"""Compile every kernel into numba's cache, so that no later process has to."""

import numpy as np

from floc_stream.detect.settings import DetectorSettings
from floc_stream.engine.engine import Engine
from floc_stream.engine.observations import Observations
from floc_stream.formats.registry.flat_scan import compile_scan


def compile_kernels() -> None:
    zeros = np.zeros(2, np.int64)
    for method in ("adaptive", "classic"):
        engine = Engine(DetectorSettings.parse({"method": method}))
        engine.process(Observations([b""], zeros, zeros, np.zeros(2), zeros))
        engine.status(0)
    compile_scan()


if __name__ == "__main__":
    compile_kernels()
