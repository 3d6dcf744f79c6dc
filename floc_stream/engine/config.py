"""All the settings that decide which events a pipeline gives."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.context.settings import NO_CONTEXT, Context, ContextSettings, Peering
from floc_stream.engine.planned.settings import PlannedWindow, WindowSettings
from floc_stream.engine.rollups.settings import Rollup, RollupSettings
from floc_stream.engine.rules import Matcher, Rule, RuleSettings
from floc_stream.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PipelineConfig:
    detector: DetectorSettings
    """The settings of the series that no rule matches."""
    rules: tuple[Rule, ...] = ()
    windows: tuple[PlannedWindow, ...] = ()
    rollups: tuple[Rollup, ...] = ()
    watches_plain_series: bool = True
    """False if only rollups are watched, and not the input's own series."""
    context: Context = NO_CONTEXT
    """That of the series that no rule matches."""
    peering: Peering | None = None
    """Set if any series has peers."""

    @property
    def by_rule(self) -> list[tuple[DetectorSettings | None, Context]]:
        """The settings of each rule's series, and last those of all others."""
        return [*((r.detector, r.context) for r in self.rules), (self.detector, self.context)]

    @property
    def contexts(self) -> list[Context]:
        """The contexts that some series are judged in. Empty if each is judged alone."""
        return list(filter(None, (self.context, *(rule.context for rule in self.rules))))

    def without_context(self) -> "PipelineConfig":
        rules = tuple(replace(rule, context=NO_CONTEXT) for rule in self.rules)
        return replace(self, rules=rules, context=NO_CONTEXT, peering=None)

    @property
    def state_fields(self) -> tuple[str, ...]:
        """The fields of states and modes. They may hold words, and are not watched themselves."""
        return tuple(dict.fromkeys(name for each in self.contexts for name in each.states))

    @property
    def context_fields(self) -> tuple[str, ...]:
        """Those, and the loads. An input must give each as a series of its unit."""
        return tuple(dict.fromkeys(name for each in self.contexts for name in each.fields))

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
        wanted = {kind for detector in self.detectors for kind in detector.wanted_kinds}
        return wanted if self.peering else wanted - {"outlier"}


class PipelineSettings(NamedTuple):
    """The groups of settings that make a config. A command that takes these gets their flags."""

    detector: DetectorSettings
    rules: RuleSettings
    windows: WindowSettings
    rolling: RollupSettings
    context: ContextSettings

    def resolve(
        self, counter_suffix: str = "", locate: Callable[[Path], Path] = Path
    ) -> PipelineConfig:
        """`counter_suffix` is for the rules, and `locate` finds the windows' calendar files."""
        rules = self.rules.resolve(self.detector, counter_suffix, self.context)
        has_peers = self.context.peers or any(rule.context.peers for rule in rules)
        config = PipelineConfig(
            self.detector,
            rules,
            self.windows.resolve(self.detector.timezone, locate),
            self.rolling.resolve(has_peers),
            self.rolling.watches_plain_series,
            self.context.resolve(),
            _peering_of(self.rolling) if has_peers else None,
        )
        if any(context and each and each.method == "classic" for each, context in config.by_rule):
            raise InputError("when, mode, given and peers need method adaptive")
        for each, context in config.by_rule:
            if each and each.wraps_at and (context.mode or context.given or context.peers):
                raise InputError(
                    "wraps-at does not go with mode, given or peers, which would average angles"
                )
        if self.detector.wraps_at and config.rollups:
            raise InputError("wraps-at does not go with a rollup, which would average angles")
        _check_limits(config)
        return config


def _check_limits(config: PipelineConfig) -> None:
    """The kind limit needs two settings, which may come from different places. Someone who has
    given only a part would otherwise wait for a warning that never comes.
    """
    warning = [each for each in config.detectors if each.warn_before]
    if warning and all(each.limit is None for each in warning):
        raise InputError("warn-before needs a limit, the value that a series should not reach")
    if not warning and any("limit" in each.kinds.split(",") for each in config.detectors):
        raise InputError("the kind limit needs warn-before, such as 7d, and a limit")
    if warning and "limit" not in config.kinds:
        log.warning("warn-before gives no event, because the kinds leave out limit")


def _peering_of(rolling: RollupSettings) -> Peering:
    if rolling.every is None:
        raise InputError(
            "--peers needs --every, the window in which units are compared, such as 5m"
        )
    every, lateness = round(rolling.every * 1e6), round(rolling.lateness * 1e6)
    return Peering(tuple(sorted(set(rolling.by))), every, lateness)


def config_of_keywords(
    settings: Mapping[str, Any],
    rules: Sequence[Mapping[str, Any]] = (),
    windows: Sequence[Mapping[str, Any]] = (),
) -> PipelineConfig:
    """Build the config from the arguments that the Python API takes."""
    detector = dict(settings)
    context, peering = (
        {name: detector.pop(name) for name in names if name in detector}
        for names in (ContextSettings.model_fields, ("every", "by", "lateness"))
    )
    return PipelineSettings(
        DetectorSettings.parse(detector),
        RuleSettings.parse({"rules": rules}),
        WindowSettings.parse({"windows": windows}),
        RollupSettings.parse(peering),
        ContextSettings.parse(context),
    ).resolve()
