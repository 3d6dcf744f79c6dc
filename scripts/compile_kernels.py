"""Compile every kernel into numba's cache, so that no later process has to."""

from dataclasses import replace

from floc_stream.engine.config import config_of_keywords
from floc_stream.engine.rollups.settings import RollupSettings
from floc_stream.formats.decoders import build_decoder
from floc_stream.formats.settings import FormatSettings
from floc_stream.worker.warm import warm_up


def compile_kernels() -> None:
    adaptive, classic, in_context = (
        config_of_keywords({"kinds": "all", **settings})
        for settings in ({}, {"method": "classic"}, {"when": "running", "mode": "recipe"})
    )
    rollups = RollupSettings.parse({"every": "1m", "measure": ["mean"]}).resolve()
    warm_up([replace(adaptive, rollups=rollups), classic, in_context])
    build_decoder(FormatSettings.parse({"format": "influx"}))


if __name__ == "__main__":
    compile_kernels()
