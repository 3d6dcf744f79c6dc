"""The flags for a state, a mode, like units or angles that a sample shows, with the reasons."""

import json
import math
import shlex
from dataclasses import replace
from itertools import compress

import numpy as np

from floc_stream.engine.config import PipelineConfig
from floc_stream.engine.context.cohorts import is_field
from floc_stream.engine.context.settings import Condition, condition_of
from floc_stream.engine.context.words import word_of
from floc_stream.engine.naming import Naming
from floc_stream.engine.rules import Matcher
from floc_stream.engine.series import Series
from floc_stream.formats.inference.angles import find_angles
from floc_stream.formats.inference.context.mode import find_mode
from floc_stream.formats.inference.context.names import (
    Reading,
    Unit,
    as_long_table,
    is_topic,
    names_of,
)
from floc_stream.formats.inference.context.peers import are_alike, find_groups
from floc_stream.formats.inference.context.sample import Sample, never_failing
from floc_stream.formats.inference.context.state import State, find_state
from floc_stream.formats.inference.context.units import Field, quantile, tabulate
from floc_stream.formats.settings import KAFKA_KEY, FieldSettings
from floc_stream.text import duration_text, series_name

_LEAST_WINDOWS = 20
_RECORDS_A_WINDOW = 5
_MOST_RULES = 3
_ROUND_SECONDS = [
    *(unit * count for unit in (1, 60) for count in (1, 2, 5, 10, 15, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 12, 24, 168)),
]


def leaves_room_for_advice(config: PipelineConfig) -> bool:
    is_told = config.context.when and config.context.mode and config.peering
    return config.watches_plain_series and not is_told


class Advisor:
    """Give its sample to the input's reader (`with_sample`), and add the observations to it."""

    def __init__(self, settings: FieldSettings, config: PipelineConfig | None = None) -> None:
        self.sample = Sample()
        self._config, self._key_fields = config, settings.key_field
        # Names are split into a unit and a metric as they will be once the advice is taken.
        self._naming = settings.with_context(replace(settings.context, has_peers=True)).naming

    def lines(self) -> list[str]:
        """Sentences, and last a line of flags, if any. What the config has already is left out."""
        found: dict[str, list[str]] = {}
        rules: list[str] = []
        with never_failing():
            found, rules = self._angles()
        with never_failing():
            if self.sample.step and not found:
                found = self._best_findings()
        flags = shlex.join(word for words in found.values() for word in words)
        return rules + ([f"It seems that {'; '.join(found)}.", f"try: {flags}"] if found else [])

    def _angles(self) -> tuple[dict[str, list[str]], list[str]]:
        """A reason with its flag if all series are angles, and else sentences that give rules."""
        turns = dict(find_angles(self.sample))
        if config := self._config:
            settings = [each for each, _ in config.by_rule]
            own = (settings[rule] for rule in Matcher(config.rules).first_rules(list(turns)))
            is_untold = [bool(each and not each.wraps_at) for each in own]
            turns = dict(compress(turns.items(), is_untold))
        patterns = {self._pattern_for(key): f"{turn:.7g}" for key, turn in turns.items()}
        watched = {self._pattern_for(key) for key, spare in self.sample.ids if not spare}
        is_averaged = bool(config and (config.contexts or config.rollups))
        if watched == set(patterns) and len(set(patterns.values())) == 1 and not is_averaged:
            return {"the values are angles": ["--wraps-at", *set(patterns.values())]}, []
        return {}, [
            f"It seems that {pattern.strip('*')} is an angle. --wraps-at {turn} would apply to all "
            f"series, so add a rule with match = {json.dumps(pattern)} and wraps-at = {turn}."
            for pattern, turn in list(patterns.items())[:_MOST_RULES]
        ]

    def _pattern_for(self, key: bytes) -> str:
        """Matches the series, and the same metric of other units."""
        name, metric = series_name(key), self._naming.series(key).metric
        return f"*{metric}*" if metric and metric != name and metric in name else name

    def _best_findings(self) -> dict[str, list[str]]:
        sample, naming = self.sample, self._naming
        reading = names_of(sample, naming)
        long = as_long_table(sample, reading.names, naming)
        found = self._findings(long) if long else {}
        # A reader takes a label for the metric only where a flag names one of its values.
        if long and any(flags[0] != "--peers" for flags in found.values()):
            reading = long
        else:
            found = self._findings(reading)
        if found and reading.pattern:
            next(reversed(found.values())).extend(["--label-pattern", reading.pattern])
        return found

    def _findings(self, reading: Reading) -> dict[str, list[str]]:
        """Each reason, with its flags."""
        sample, naming, config = self.sample, self._naming, self._config
        units, fields = tabulate(sample, reading.names, self._key_fields)
        if (windows := len(fields[0].times)) < _LEAST_WINDOWS:
            return {}
        contexts = config.contexts if config else []
        found: dict[str, list[str]] = {}
        sensors = [field for field in fields if field.is_sensor]
        is_wide = units == [()] and are_alike(np.array([field.levels[0] for field in sensors]))

        if when := next((each.when for each in contexts if each.when), None):
            state = next((State(field, when) for field in _called(when.field, fields)), None)
        elif state := find_state(fields, may_be_sensor=not is_wide):
            name = _flag_name(state.field, fields)
            text = _condition_text(state.condition, name, sample)
            found[f"{name} tells when a unit runs"] = _flag("--when", text)

        def runs(rows: np.ndarray) -> np.ndarray:
            return state.runs(rows) if state else np.ones((len(rows), windows), bool)

        others = [field for field in fields if not (state and field is state.field)]
        if not any(each.mode for each in contexts) and (mode := find_mode(others, runs)):
            name = _flag_name(mode, fields)
            found[f"levels move when {name} changes"] = _flag("--mode", name)

        constants = [field for field in fields if _may_be_label(field, naming)]
        if is_topic(naming) and reading.pattern:  # A key field more would not fit the pattern.
            constants = []
        by = () if is_wide else find_groups(_labelled(units, constants), others, runs)
        if by is not None and not (config and config.peering):
            flags = ["--peers", *(word for name in by for word in _flag("--by", name))]
            flags += ["--every", _every(sample.step)]
            # In a topic, only the fields that name the series are labels.
            if is_topic(naming) and (more := [f.name for f in constants if f.name in by]):
                more += [KAFKA_KEY] * (not self._key_fields)
                flags += [word for name in more for word in _flag("--key-field", name)]
            who = "columns" if is_wide else f"units of one {' and '.join(by)}" if by else "units"
            found[f"the {who} move together"] = flags
        return found


def _may_be_label(field: Field, naming: Naming) -> bool:
    """Whether it differs only between units. The field of a measurement cannot become a label."""
    is_constant = not (quantile(field.levels, 0) < quantile(field.levels, 1)).any()
    return is_constant and "/" not in field.name and field.name not in naming.value_fields


def _labelled(units: list[Unit], constants: list[Field]) -> list[Unit]:
    labelled = list(units)
    for field in constants:
        for unit, value in zip(field.units, quantile(field.levels, 0), strict=True):
            labelled[unit] += ((field.name, str(value)),)
    return labelled


def _called(name: str, fields: list[Field]) -> list[Field]:
    return [field for field in fields if is_field(Series(b"", field.name), name)]


def _flag_name(field: Field, fields: list[Field]) -> str:
    """Without its measurement, as in `pump/rpm`, unless another field would then be meant too."""
    short = field.name.rpartition("/")[2]
    return short if len(_called(short, fields)) == 1 else field.name


def _condition_text(condition: Condition, name: str, sample: Sample) -> str:
    value = sample.words.get(condition.value) or word_of(condition.value)
    text = f"{name} {condition.operator} {value}" if condition.operator else name
    condition_of(text)  # Better no advice than a flag that would be refused.
    return text


def _flag(flag: str, value: str) -> list[str]:
    return [f"{flag}={value}"] if value.startswith("-") else [flag, value]


def _every(step: int) -> str:
    wanted = _RECORDS_A_WINDOW * step / 1e6
    return duration_text(min(_ROUND_SECONDS, key=lambda each: abs(math.log(each / wanted))))
