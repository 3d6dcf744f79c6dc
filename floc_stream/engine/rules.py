"""Rules that give some series their own detector settings, or ignore them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from floc_stream.detection.settings import DetectorSettings
from floc_stream.errors import InputError
from floc_stream.settings import Names, Settings
from floc_stream.text import series_name


@dataclass(frozen=True)
class Rule:
    patterns: tuple[str, ...]
    detector: DetectorSettings | None
    """None ignores the series."""
    suffix: str = ""
    """What a name must also end with."""


class _RuleHead(Settings):
    match: Names = Field(min_length=1)
    ignore: bool = False


class RuleSettings(Settings):
    rules: list[dict[str, Any]] = Field(
        [],
        exclude=True,
        description="Tables that `match` series by pattern, and change their detector settings "
        "or `ignore` them.",
    )

    def resolve(self, default: DetectorSettings, counter_suffix: str = "") -> tuple[Rule, ...]:
        """Series whose names end in `counter_suffix` are counters, unless a rule says otherwise."""
        rules = []
        for number, table in enumerate(self.rules, 1):
            try:
                rules += _resolve(table, default, counter_suffix)
            except InputError as error:
                raise InputError(f"rule {number}: {error}") from None
        *for_counters, _ = _resolve({"match": "*"}, default, counter_suffix)
        return (*rules, *for_counters)


def _resolve(table: dict[str, Any], default: DetectorSettings, counter_suffix: str) -> list[Rule]:
    own = {name.replace("-", "_"): value for name, value in table.items()}
    head = _RuleHead.parse({name: own.pop(name) for name in _RuleHead.model_fields if name in own})
    if head.ignore:
        if own:
            raise InputError(f"ignore leaves nothing for {', '.join(own)} to apply to")
        return [Rule(head.match, None)]
    detector = DetectorSettings.parse(default.model_dump(exclude_unset=True) | own)
    rules = [Rule(head.match, detector)]
    if counter_suffix and detector.method == "adaptive" and "counter" not in own:
        counting = detector.model_copy(update={"counter": True})
        rules.insert(0, Rule(head.match, counting, counter_suffix))
    return rules


class Matcher:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self._count = len(rules)
        self._match = re.compile("|".join(map(_expression, rules)), re.DOTALL).fullmatch

    def first_rules(self, keys: list[bytes]) -> np.ndarray:
        """The place of the first rule that matches each series; the number of rules if none."""
        if not self._count:
            return np.zeros(len(keys), np.int64)
        matches = (self._match(series_name(key)) for key in keys)
        places = [(match.lastindex or 0) - 1 if match else self._count for match in matches]
        return np.array(places, np.int64)


def matcher_of(patterns: Sequence[str]) -> Callable[[str], object]:
    """Tells whether a series' name fits any of these patterns."""
    return re.compile("|".join(map(_glob, patterns)), re.DOTALL).fullmatch


def _expression(rule: Rule) -> str:
    ending = f"(?<={re.escape(rule.suffix)})" if rule.suffix else ""
    return f"((?:{'|'.join(map(_glob, rule.patterns))}){ending})"


def _glob(pattern: str) -> str:
    """Only * and ? are special, since series names hold brackets."""
    first, *rest = (".".join(map(re.escape, part.split("?"))) for part in pattern.split("*"))
    if not rest:
        return first
    # Atomic groups keep a pattern with many stars from backtracking on a long name.
    return first + "".join(f"(?>.*?{part})" for part in rest[:-1]) + f".*{rest[-1]}"
