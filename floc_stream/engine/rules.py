"""Rules that give some series their own detector settings or severity, or ignore them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from floc_stream.detection.settings import DetectorSettings
from floc_stream.engine.context.settings import NO_CONTEXT, Context, ContextSettings
from floc_stream.engine.events import Severity
from floc_stream.errors import InputError
from floc_stream.settings import Names, Settings
from floc_stream.text import series_name

_NO_SETTINGS = ContextSettings.parse({})


@dataclass(frozen=True)
class Rule:
    patterns: tuple[str, ...]
    detector: DetectorSettings | None
    """None means that the series is ignored."""
    suffix: str = ""
    """What a name must also end with."""
    severity: Severity | None = None
    """The least severity of an incident that holds one of the series' events."""
    context: Context = NO_CONTEXT


class _RuleHead(Settings):
    match: Names = Field(min_length=1)
    ignore: bool = False
    severity: Severity | None = None


class RuleSettings(Settings):
    rules: list[dict[str, Any]] = Field(
        [],
        exclude=True,
        description="Tables that `match` series by pattern, and change their detector settings "
        "or their context, set their least `severity`, or `ignore` them.",
    )

    def resolve(
        self,
        default: DetectorSettings,
        counter_suffix: str = "",
        context: ContextSettings = _NO_SETTINGS,
    ) -> tuple[Rule, ...]:
        """Series whose names end in `counter_suffix` are counters, unless a setting says not."""
        rules = []
        for number, table in enumerate(self.rules, 1):
            try:
                rules += _resolve(table, default, counter_suffix, context)
            except InputError as error:
                raise InputError(f"rule {number}: {error}") from None
        *for_counters, _ = _resolve({"match": "*"}, default, counter_suffix, context)
        return (*rules, *for_counters)


def _resolve(
    table: dict[str, Any], default: DetectorSettings, counter_suffix: str, general: ContextSettings
) -> list[Rule]:
    """The rules of one config table: its own, preceded by one for counters if that is needed."""
    overrides = {name.replace("-", "_"): value for name, value in table.items()}
    head = _RuleHead.parse(
        {name: overrides.pop(name) for name in _RuleHead.model_fields if name in overrides}
    )
    if head.ignore:
        if needless := [*overrides, *["severity"] * bool(head.severity)]:
            raise InputError(f"ignore leaves nothing for {', '.join(needless)} to apply to")
        return [Rule(head.match, None)]
    own = {name: overrides.pop(name) for name in ContextSettings.model_fields if name in overrides}
    context = ContextSettings.parse(general.model_dump() | own).resolve()
    detector = DetectorSettings.parse(default.model_dump(exclude_unset=True) | overrides)
    rules = [Rule(head.match, detector, severity=head.severity, context=context)]
    may_be_counter = "counter" not in overrides and not detector.is_gauge
    if counter_suffix and detector.method == "adaptive" and may_be_counter:
        counting = detector.model_copy(update={"counter": True})
        rules.insert(0, Rule(head.match, counting, counter_suffix, head.severity, context))
    return rules


class Matcher:
    """Matches series against all rules at once, by a regex with one group for each rule."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._count = len(rules)
        self._match = re.compile("|".join(map(_expression, rules)), re.DOTALL).fullmatch

    def first_rules(self, keys: list[bytes]) -> np.ndarray:
        """The index of the first rule that matches each series; the number of rules if none."""
        if not self._count:
            return np.zeros(len(keys), np.int64)
        matches = (self._match(series_name(key)) for key in keys)
        indices = [(match.lastindex or 0) - 1 if match else self._count for match in matches]
        return np.array(indices, np.int64)


def matcher_of(patterns: Sequence[str]) -> Callable[[str], object]:
    """Return a function that tests whether a series' name matches any of these patterns."""
    return re.compile("|".join(map(_glob, patterns)), re.DOTALL).fullmatch


def _expression(rule: Rule) -> str:
    ending = f"(?<={re.escape(rule.suffix)})" if rule.suffix else ""
    return f"((?:{'|'.join(map(_glob, rule.patterns))}){ending})"


def _glob(pattern: str) -> str:
    """Translate a pattern to a regex. Only * and ? are special, since names hold brackets."""
    first, *rest = (".".join(map(re.escape, part.split("?"))) for part in pattern.split("*"))
    if not rest:
        return first
    # Atomic groups keep a pattern with many stars from backtracking on a long name.
    return first + "".join(f"(?>.*?{part})" for part in rest[:-1]) + f".*{rest[-1]}"
