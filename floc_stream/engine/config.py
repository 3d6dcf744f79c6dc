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
    """The settings of the series that no rule matches."""
    rules: tuple[Rule, ...] = ()
    windows: tuple[PlannedWindow, ...] = ()

    @property
    def detectors(self) -> list[DetectorSettings]:
        return [self.detector, *filter(None, (rule.detector for rule in self.rules))]

    @property
    def kinds(self) -> set[str]:
        """The kinds of event that at least one series may emit."""
        return {kind for detector in self.detectors for kind in detector.wanted_kinds}


def resolve_config(
    detector: DetectorSettings,
    rules: RuleSettings,
    windows: WindowSettings,
    counter_suffix: str = "",
    locate: Callable[[Path], Path] = Path,
) -> EngineConfig:
    """Build an engine's config from parsed settings.

    `counter_suffix` is passed to `RuleSettings.resolve`, and `locate` to `WindowSettings.resolve`.
    """
    resolved = rules.resolve(detector, counter_suffix)
    return EngineConfig(detector, resolved, windows.resolve(detector.timezone, locate))
