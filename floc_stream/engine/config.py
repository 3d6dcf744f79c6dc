"""All the settings that decide which events a pipeline gives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.planned.settings import PlannedWindow, WindowSettings
from floc_stream.engine.rollups.settings import Rollup, RollupSettings
from floc_stream.engine.rules import Matcher, Rule, RuleSettings


@dataclass(frozen=True)
class PipelineConfig:
    detector: DetectorSettings
    """The settings of the series that no rule matches."""
    rules: tuple[Rule, ...] = ()
    windows: tuple[PlannedWindow, ...] = ()
    rollups: tuple[Rollup, ...] = ()
    watches_plain_series: bool = True
    """False if only rollups are watched, and not the input's own series."""

    @property
    def detectors(self) -> list[DetectorSettings]:
        return [self.detector, *filter(None, (rule.detector for rule in self.rules))]

    def ignoring_rules(self, keys: list[bytes]) -> list[Rule | None]:
        """The rule that ignores each of these series, if one does."""
        ignoring = {number: rule for number, rule in enumerate(self.rules) if not rule.detector}
        return list(map(ignoring.get, Matcher(self.rules).first_rules(keys).tolist()))

    @property
    def kinds(self) -> set[str]:
        """The kinds of event that at least one series may emit."""
        return {kind for detector in self.detectors for kind in detector.wanted_kinds}


class PipelineSettings(NamedTuple):
    """The groups of settings that make a config. A command that takes these gets their flags."""

    detector: DetectorSettings
    rules: RuleSettings
    windows: WindowSettings
    rolling: RollupSettings

    def resolve(
        self, counter_suffix: str = "", locate: Callable[[Path], Path] = Path
    ) -> PipelineConfig:
        """`counter_suffix` is for the rules, and `locate` finds the windows' calendar files."""
        return PipelineConfig(
            self.detector,
            self.rules.resolve(self.detector, counter_suffix),
            self.windows.resolve(self.detector.timezone, locate),
            self.rolling.resolve(),
            self.rolling.watches_plain_series,
        )


def config_of_keywords(
    settings: Mapping[str, Any],
    rules: Sequence[Mapping[str, Any]] = (),
    windows: Sequence[Mapping[str, Any]] = (),
) -> PipelineConfig:
    """Build the config from the arguments that the Python API takes."""
    return PipelineSettings(
        DetectorSettings.parse(settings),
        RuleSettings.parse({"rules": rules}),
        WindowSettings.parse({"windows": windows}),
        RollupSettings.parse({}),
    ).resolve()
