"""Compile every kernel into numba's cache, so that no later process has to."""

from floc_stream.detection.settings import DetectorSettings
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.settings import FormatSettings
from floc_stream.worker.warm import warm_up


def compile_kernels() -> None:
    warm_up(
        DetectorSettings.parse({"method": method, "kinds": "all"})
        for method in ("adaptive", "classic")
    )
    build_decoder(FormatSettings.parse({"format": "influx"}))


if __name__ == "__main__":
    compile_kernels()
