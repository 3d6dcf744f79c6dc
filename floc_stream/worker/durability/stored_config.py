"""The settings that a partition runs under, as its changelog keeps them.

A replay after a crash must use the settings that its records were first processed with, whatever
the config file says by then. Otherwise the rebuilt states would differ from those that produced the
published events.
"""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import msgspec

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.planned.settings import PlannedWindow
from floc_stream.engine.rules import Rule
from floc_stream.engine.state import NewerFormatError
from floc_stream.errors import FlocError, InputError

CONFIG_KEY = b"config"
_VERSION = 1


class PrimedExtent(msgspec.Struct, frozen=True):
    """Which primed states are in force: those below the offset `end` of the topic with this id."""

    topic_id: str = ""
    end: int = 0


class _Rule(msgspec.Struct):
    patterns: tuple[str, ...]
    detector: dict[str, Any] | None
    suffix: str


class _Versioned(msgspec.Struct):
    version: int


class _Stored(_Versioned):
    detector: dict[str, Any]
    rules: list[_Rule]
    windows: tuple[PlannedWindow, ...]
    primed: PrimedExtent


@dataclass(frozen=True)
class PartitionConfig:
    pipeline: PipelineConfig
    primed: PrimedExtent

    @cached_property
    def encoded(self) -> bytes:
        """The config as compressed JSON. Configs are compared by these bytes."""
        pipeline = self.pipeline
        rules = [
            _Rule(rule.patterns, rule.detector.model_dump() if rule.detector else None, rule.suffix)
            for rule in pipeline.rules
        ]
        stored = _Stored(
            _VERSION, pipeline.detector.model_dump(), rules, pipeline.windows, self.primed
        )
        return zlib.compress(msgspec.json.encode(stored))


def decode_config(encoded: bytes) -> PartitionConfig:
    try:
        text = zlib.decompress(encoded)
        if msgspec.json.decode(text, type=_Versioned).version > _VERSION:
            raise NewerFormatError(None)
        stored = msgspec.json.decode(text, type=_Stored)
        rules = tuple(
            Rule(r.patterns, DetectorSettings.parse(r.detector) if r.detector else None, r.suffix)
            for r in stored.rules
        )
        detector = DetectorSettings.parse(stored.detector)
    except (zlib.error, msgspec.DecodeError, InputError) as error:
        raise FlocError(f"the changelog's config was not written by floc-stream: {error}") from None
    return PartitionConfig(PipelineConfig(detector, rules, stored.windows), stored.primed)
