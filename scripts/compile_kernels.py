"""Compile every kernel into numba's cache, so that no later process has to."""

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.rollups.settings import RollupSettings
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.settings import FormatSettings
from floc_stream.worker.warm import warm_up


def compile_kernels() -> None:
    methods = "adaptive", "classic"
    detectors = [DetectorSettings.parse({"method": each, "kinds": "all"}) for each in methods]
    warm_up(detectors, RollupSettings.parse({"every": "1m", "measure": ["mean"]}).resolve())
    build_decoder(FormatSettings.parse({"format": "influx"}))


if __name__ == "__main__":
    compile_kernels()
