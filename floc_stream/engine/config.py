"""All the settings that decide which events an engine gives."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.planned.settings import PlannedWindow, WindowSettings
from floc_stream.engine.rules import Rule, RuleSettings


@dataclass(frozen=True)
class EngineConfig:
    detector: DetectorSettings
    """For the series that no rule matches."""
    rules: tuple[Rule, ...] = ()
    windows: tuple[PlannedWindow, ...] = ()

    @property
    def detectors(self) -> list[DetectorSettings]:
        return [self.detector, *filter(None, (rule.detector for rule in self.rules))]

    @property
    def kinds(self) -> set[str]:
        """Those that any series may give."""
        return {kind for detector in self.detectors for kind in detector.wanted_kinds}


def resolve_config(
    detector: DetectorSettings,
    rules: RuleSettings,
    windows: WindowSettings,
    counter_suffix: str = "",
    locate: Callable[[Path], Path] = Path,
) -> EngineConfig:
    """The last two arguments are those of the rules' and the windows' own `resolve`."""
    resolved = rules.resolve(detector, counter_suffix)
    return EngineConfig(detector, resolved, windows.resolve(detector.timezone, locate))
